"""From what the user typed to a location."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from mgtiles.errors import InputError, InputTypeError
from mgtiles.io.storage.local import LocalPath
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.remote import RemotePath
from mgtiles.io.storage.url import split_url


def parse_location(
    path_or_url: str | os.PathLike[str] | Location,
    storage_options: Mapping[str, Any] | None = None,
) -> Location:
    """Return the location that a path or a URL names."""
    if isinstance(path_or_url, Location):
        return path_or_url
    if not isinstance(path_or_url, str | os.PathLike):
        raise InputTypeError(f"expected a path or a URL, not {type(path_or_url).__name__}")
    text = os.fspath(path_or_url)
    if not text:
        raise InputError("the path is empty")
    scheme, separator, rest = text.partition("://")
    if separator and scheme.lower() != "file":
        return RemotePath(*split_url(scheme.lower(), rest, storage_options or {}))
    if separator:
        rest = rest.removeprefix("localhost")
        text = rest if Path(rest).exists() else unquote(rest)
    path = Path(text).expanduser().absolute()
    if ".." in path.parts:  # what it means depends on the links before it
        path = path.resolve() if path.name == ".." else path.parent.resolve() / path.name
    return LocalPath(str(path))
