"""Repeat a request until its server is back."""

from __future__ import annotations

import logging
import random
import time
from collections.abc import Callable
from typing import TypeVar

from mgtiles.io.damage import UnreachableError

logger = logging.getLogger("mgtiles")
T = TypeVar("T")

PATIENCE_SECONDS = 60.0
FIRST_CONTACT_SECONDS = 3.0  # a server that has never answered is more likely a wrong address
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
# By name, because aiohttp and botocore are optional.
_NETWORK_ERRORS = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteReadError",
    "TimeoutError",
}

# For each server that has answered: since when it has been failing, or None while it works.
_failing_since: dict[str, float | None] = {}


def expect(server: str) -> None:
    """Give `server` the patience that one gets which has answered."""
    _failing_since.setdefault(server, None)


def retried(server: str, request: Callable[[], T]) -> T:
    """Return `request()`, repeated for as long as it raises `UnreachableError` and patience lasts.

    The requests to one server share their patience, so a job whose server is gone waits once.
    """
    began, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        try:
            result = request()
        except UnreachableError as error:
            patience = FIRST_CONTACT_SECONDS
            if server in _failing_since:
                patience = PATIENCE_SECONDS
                began = _failing_since[server] = min(_failing_since[server] or began, began)
            if time.monotonic() - began > patience:
                raise
            if _LONGEST_PAUSE / 2 <= pause < _LONGEST_PAUSE:
                logger.info("trying again for up to %.0f s: %s", patience, error)
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)
        except FileNotFoundError:
            _failing_since[server] = None
            raise
        else:
            _failing_since[server] = None
            return result


def http_status(error: BaseException) -> int | None:
    """The status of the reply behind an error of aiohttp, botocore or gcsfs."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    status = getattr(error, "status", None) or getattr(error, "code", None)
    if isinstance(status, int):
        return status
    return http_status(error.__cause__) if error.__cause__ else None


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed later."""
    if status := http_status(error):
        return status in (408, 429, 500, 502, 503, 504)
    return any(kind.__name__ in _NETWORK_ERRORS for kind in type(error).__mro__)
