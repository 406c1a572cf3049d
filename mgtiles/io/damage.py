"""Errors for files that are damaged, absurd or out of reach."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import DamagedFileError, MissingExtraError, UnsupportedError

MAX_SIDE = 2**31 - 1
MAX_PIXELS = 2**46  # 70 terapixels in one array
MAX_DECODED_BYTES = 2**32  # in one chunk, strip, tile, PNG or JPEG, which is decoded whole


class UnreachableError(OSError):
    """Storage that has gone away or does not answer. It may come back."""


@contextmanager
def decoding(what: object) -> Iterator[None]:
    """Name `what` in whatever a decoder raises: each library has exceptions of its own."""
    try:
        yield
    except (DamagedFileError, UnreachableError, UnsupportedError, MissingExtraError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and (error.errno or str(what) in str(error)):
            raise
        raise damaged(what, error) from error


def damaged(what: object, cause: object) -> DamagedFileError:
    reason = " ".join(str(cause).split()) or type(cause).__name__
    return DamagedFileError(f"{what} is truncated or corrupt: {reason}")


def vanished(what: object) -> UnreachableError:
    return UnreachableError(
        f"{what} has disappeared: it was moved, deleted or unmounted, or this worker cannot see it"
    )


def check_size(what: object, shape: Shape, chunks: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse a header that declares more than anyone could mean, before memory is spent on it."""
    if max(shape, default=0) > MAX_SIDE or math.prod(shape) > MAX_PIXELS:
        raise UnsupportedError(
            f"{what} declares the shape {shape}: the limit is 2^46 pixels, and 2^31 - 1 on a side"
        )
    if math.prod(chunks) * dtype.itemsize > MAX_DECODED_BYTES:
        raise UnsupportedError(
            f"{what} declares a block of shape {chunks} that must be decoded whole: "
            "the limit is 4 GiB; store the image in smaller chunks or tiles"
        )


def checked_series(series: object, count: int, what: object) -> int:
    if isinstance(series, bool) or not isinstance(series, Integral) or not 0 <= int(series) < count:
        raise UnsupportedError(f"series must be from 0 to {count - 1} for {what}, not {series!r}")
    return int(series)
