"""Note a checksum of each window that a job reads from its source.

If the source's files change, as when a damaged chunk is restored, the windows are read again.
Only if every one is the same does the finished work belong to the image that is there now.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import Raster
from mgtiles.runtime.overlap import reading

# The image's number, the checksum, and the start and stop along each axis.
Read: TypeAlias = Sequence[int]

_reads: ContextVar[list[Read]] = ContextVar("reads")


@contextmanager
def collecting(reads: list[Read]) -> Iterator[list[Read]]:
    """Add to `reads` what this thread reads from any `WatchedRaster`."""
    token = _reads.set(reads)
    try:
        yield reads
    finally:
        _reads.reset(token)


@dataclass(frozen=True)
class WatchedRaster:
    """A source's pixels. Reading them outside `collecting` is a bug, and raises LookupError."""

    raster: Raster
    image: int

    @property
    def shape(self) -> Shape:
        return self.raster.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.raster.dtype

    @property
    def chunks(self) -> Shape:
        return self.raster.chunks

    def read(self, box: Box) -> Any:
        with reading():
            return self._noted(box, self.raster.read(box))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "raster":  # as while it is unpickled
            raise AttributeError(name)
        found = getattr(self.raster, name)
        if name == "read_many":
            return lambda boxes: list(map(self._noted, boxes, found(boxes)))
        return found

    def _noted(self, box: Box, values: Any) -> Any:
        ends = (end for span, n in zip(box, self.shape, strict=True) for end in span.indices(n)[:2])
        _reads.get().append([self.image, _checksum(values), *ends])
        return values


@dataclass(frozen=True)
class WithReads:
    """A task that returns its result and its reads."""

    task: Callable[[int], Any]

    def __call__(self, index: int) -> tuple[Any, list[Read]]:
        with collecting([]) as reads:
            return self.task(index), reads


def first_changed(reads: Sequence[Read], rasters: Sequence[Raster]) -> Box | None:
    """Return the box of the first of `reads` that would not give the same now."""
    for image, checksum, *ends in reads:
        box = tuple(map(slice, ends[::2], ends[1::2]))
        if _checksum(rasters[image].read(box)) != checksum:
            return box
    return None


def _checksum(values: Any) -> int:
    from imagecodecs import deflate_crc32  # zlib's CRC-32, at ten times the speed

    parts = [values.data, np.ma.getmaskarray(values)] if np.ma.isMaskedArray(values) else [values]
    checksum = 0
    for part in parts:
        octets: Any = np.ascontiguousarray(part).reshape(-1).view(np.uint8)
        checksum = deflate_crc32(octets, checksum)
    return checksum
