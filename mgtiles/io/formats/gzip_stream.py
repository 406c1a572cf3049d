"""Files of a header and then pixels in C order, which may be compressed as a whole with gzip."""

from __future__ import annotations

import gzip
import math
import struct
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from typing import IO, Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, cell_box, cell_count, extent, widened
from mgtiles.arrays.raster import Raster
from mgtiles.io.damage import check_size, damaged, decoding
from mgtiles.io.formats.raw import RawRaster, runs
from mgtiles.io.storage.location import Location

_MAGIC = b"\x1f\x8b"
_BEST_RATIO = 1032  # that Deflate can reach
_PIECE_BYTES = 2**20
_BOOKMARK_BYTES, _MOST_BOOKMARKS = 2**23, 512  # a bookmark takes about 50 kB
_SLAB_PIXELS = 2**23
_THREADS = 4


@contextmanager
def opened(location: Location) -> Iterator[IO[bytes]]:
    """Yield the file, decompressed if need be. Whatever is raised meanwhile is called damage."""
    with location.open() as file, decoding(location):
        is_gzipped = file.read(2) == _MAGIC
        file.seek(0)
        yield gzip.GzipFile(fileobj=file) if is_gzipped else file  # type: ignore[misc]


def open_pixels(
    location: Location, offset: int, shape: Shape, dtype: np.dtype[Any]
) -> RawRaster | GzipRaster:
    """Return the pixels at `offset`, unless the file is too short to hold them."""
    check_size(location, shape, (), dtype)
    with location.open() as file:
        is_gzipped, size = file.read(2) == _MAGIC, file.seek(0, 2)
    end = offset + math.prod(shape) * dtype.itemsize
    if end > size * (_BEST_RATIO if is_gzipped else 1):
        raise damaged(location, f"its header declares {end} bytes, and it has {size}")
    if is_gzipped:
        return GzipRaster(location, location.stamp(), offset, shape, dtype)
    return RawRaster(location, offset, shape, dtype)


@dataclass(frozen=True)
class GzipRaster:
    """Cheap to read in order. A process keeps bookmarks, so going back needs no fresh start."""

    location: Location
    stamp: str | None
    offset: int
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def chunks(self) -> Shape:
        return (1,) * len(self.shape)

    def read(self, box: Box) -> np.ndarray:
        size, filled = self.dtype.itemsize, 0
        end = self.offset + math.prod(self.shape) * size
        spacing = max(_BOOKMARK_BYTES, end // _MOST_BOOKMARKS)
        bookmarks = _bookmarks(self.location, self.stamp)
        values = np.empty(math.prod(extent(box)) * size, np.uint8)
        cursor = _Cursor()
        with self.location.open() as file, decoding(self.location):
            for first, count in runs(self.shape, box):
                start = self.offset + first * size
                if start - cursor.position > _PIECE_BYTES or not filled:
                    ahead = [mark for mark in [*bookmarks.values()] if mark.position <= start]
                    cursor = max([cursor, *ahead], key=lambda mark: mark.position).copy()
                for stop, is_wanted in ((start, False), (start + count * size, True)):
                    while cursor.position < stop:
                        piece = cursor.advance(file, stop - cursor.position)
                        if is_wanted:
                            values[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
                            filled += len(piece)
                        if cursor.position // spacing not in bookmarks:
                            bookmarks[cursor.position // spacing] = cursor.copy()
            while cursor.position >= end and not cursor.decoder.eof:  # to reach the checksum
                cursor.advance(file, _PIECE_BYTES)
        bookmarks[-1] = cursor
        return values.view(self.dtype).reshape(extent(box))


@dataclass
class _Cursor:
    """A place in a stream, from which decoding can go on."""

    position: int = 0  # in the decoded bytes
    fetched: int = 0  # in the file
    pending: bytes = b""  # fetched, and not yet decoded
    decoder: Any = field(default_factory=lambda: zlib.decompressobj(wbits=31))

    def copy(self) -> _Cursor:
        unread = self.fetched - len(self.pending)
        return replace(self, fetched=unread, pending=b"", decoder=self.decoder.copy())

    def advance(self, file: IO[bytes], most: int) -> bytes:
        if self.decoder.eof:  # bgzip and others write many members
            self.decoder = zlib.decompressobj(wbits=31)
        if not self.pending:
            file.seek(self.fetched)
            self.pending = file.read(_PIECE_BYTES // 16)
            self.fetched += len(self.pending)
        is_starved = not self.pending
        piece = self.decoder.decompress(self.pending, min(most, _PIECE_BYTES))
        if is_starved and not piece:
            raise EOFError("it ends before its pixels do")
        self.pending = (
            self.decoder.unused_data if self.decoder.eof else self.decoder.unconsumed_tail
        )
        self.position += len(piece)
        return piece


@lru_cache(maxsize=2)
def _bookmarks(location: Location, stamp: str | None) -> dict[int, _Cursor]:
    return {}


def slabs(pixels: Raster, dtype: np.dtype[Any]) -> Iterator[np.ndarray]:
    """Yield all the pixels as flat arrays of `dtype`, in C order."""
    cell = widened((1,) * len(pixels.shape), pixels.shape, _SLAB_PIXELS)
    for number in range(cell_count(pixels.shape, cell)):
        box = cell_box(pixels.shape, cell, number)
        yield np.ascontiguousarray(pixels.read(box), dtype).reshape(-1)


def write(file: IO[bytes], header: bytes, pixels: Iterable[np.ndarray], *, gzipped: bool) -> None:
    """Write `header` and then `pixels`. Threads compress the pieces of one gzip member."""
    parts = (part.view(np.uint8) for part in chain([np.frombuffer(header, np.uint8)], pixels))
    if not gzipped:
        file.writelines(part.data for part in parts)
        return
    file.write(_MAGIC + b"\x08" + bytes(6) + b"\xff")
    checksum = length = 0
    waiting: deque[Future[bytes]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for part in parts:
            for start in range(0, len(part), _PIECE_BYTES):
                waiting.append(pool.submit(_deflated, part[start : start + _PIECE_BYTES]))
                if len(waiting) > 4 * _THREADS:
                    file.write(waiting.popleft().result())
            checksum, length = zlib.crc32(part.data, checksum), length + len(part)
        file.writelines(future.result() for future in waiting)
    file.write(b"\x03\x00" + struct.pack("<II", checksum, length % 2**32))  # a last, empty block


def _deflated(data: np.ndarray) -> bytes:
    # Measurements have few repeats but blank margins, so looking only for runs loses little.
    encoder = zlib.compressobj(1, wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
    return encoder.compress(data.data) + encoder.flush(zlib.Z_SYNC_FLUSH)
