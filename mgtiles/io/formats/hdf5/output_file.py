"""Keep write errors away from HDF5, which cannot close a file after one and crashes later."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import Raster


@contextmanager
def deferring_errors(
    file: IO[bytes], images: Sequence[Raster]
) -> Iterator[tuple[Any, list[Raster]]]:
    """Yield a file that never fails, and `images`, whose next read raises what it held back."""
    quiet = _QuietFile(file)
    try:
        yield quiet, [_Watched(image, quiet) for image in images]
    finally:
        if quiet.error:
            raise quiet.error


class _QuietFile(io.RawIOBase):
    """After its first error it drops all writes, and reads zeros."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position, self._size = file, 0, 0
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._attempt("read", len(buffer)) or b""
        buffer[: len(buffer)] = data.ljust(len(buffer), b"\0")
        self._position += len(buffer)
        return len(buffer)

    def write(self, data: Any) -> int:
        self._attempt("write", data)
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        self._attempt("truncate", self._size)
        return self._size

    def _attempt(self, method: str, argument: Any) -> Any:
        try:
            if self.error is None:
                self._file.seek(self._position)
                return getattr(self._file, method)(argument)
        except OSError as error:
            self.error = error
        return None


@dataclass(frozen=True)
class _Watched:
    pixels: Raster
    file: _QuietFile

    @property
    def shape(self) -> Shape:
        return self.pixels.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    @property
    def chunks(self) -> Shape:
        return self.pixels.chunks

    def read(self, box: Box) -> Any:
        if self.file.error:
            raise self.file.error
        return self.pixels.read(box)
