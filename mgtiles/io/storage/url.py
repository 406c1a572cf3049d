"""Take the credentials out of a URL, and out of the text of errors."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import parse_qsl, unquote

from mgtiles.errors import InputError

# The package that serves each scheme, and the extra that installs it.
DRIVERS = {
    "s3": ("s3fs", "s3"),
    "gs": ("gcsfs", "gcs"),
    "http": ("aiohttp", "http"),
    "https": ("aiohttp", "http"),
}
WEB = ("http", "https")
_ALIASES = {"s3a": "s3", "gcs": "gs"}
_PUBLIC_OPTIONS = ("endpoint_url", "region_name", "project")
# A password may hold a slash, but "host:port/" starts a path, which may hold an @.
_USERINFO = re.compile(r"([^/?]*|[^/:?]*:(?!\d+/)[^@]*)@")


def split_url(
    scheme: str, rest: str, options: Mapping[str, Any]
) -> tuple[str, str, dict[str, Any]]:
    """Return the path, the scheme and the options for fsspec, with all secrets in the options.

    `options` may be keyed by scheme, for a job that uses two.
    """
    scheme = _ALIASES.get(scheme, scheme)
    if scheme not in DRIVERS:
        raise InputError("a URL must start with s3://, gs://, https://, http:// or file://")
    if options and all(key in DRIVERS for key in options):
        options = options.get(scheme, {})
    options = dict(options)
    userinfo = _USERINFO.match(rest)
    rest, _, query = rest[userinfo.end() if userinfo else 0 :].partition("?")
    if scheme in WEB:
        # Secrets move out of the URL, which fsspec logs and quotes in its errors.
        rest = rest.partition("#")[0]
        if query:
            options["params"] = parse_qsl(query.partition("#")[0], keep_blank_values=True)
        if userinfo:
            user, _, password = unquote(userinfo[1]).partition(":")
            token = base64.b64encode(f"{user}:{password}".encode()).decode()
            options["headers"] = {**options.get("headers", {}), "Authorization": f"Basic {token}"}
    elif userinfo or query:
        raise InputError(f"give credentials for {scheme}:// in storage_options, not in the URL")
    if not rest.strip("/"):
        raise InputError(f"the URL names nothing after {scheme}://")
    return rest.strip("/"), scheme, options


def redacted(text: str, options: Mapping[str, Any]) -> str:
    """`text` without the queries and passwords of URLs, or any secret of `options`."""
    text = re.sub(r"\?[^\s'\"]+", "", re.sub(r"://[^/\s]*@", "://", text))
    for secret in sorted(_secrets(options), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def _secrets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in _PUBLIC_OPTIONS]
    if isinstance(value, list | tuple):
        for item in value:
            yield from _secrets(item)
    elif isinstance(value, str) and len(value) > 3:
        yield value
