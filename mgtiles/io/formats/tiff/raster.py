"""Read windows from the pages of a TIFF file."""

from __future__ import annotations

import hashlib
import math
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent, grid_shape, overlaps
from mgtiles.arrays.raster import assembled
from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.formatting import byte_size
from mgtiles.io.damage import damaged, decoding, vanished
from mgtiles.io.formats.raw import RawRaster
from mgtiles.io.formats.tiff.lerc import LERC, decode_lerc
from mgtiles.io.formats.tiff.opening import OpenTiff, opened
from mgtiles.io.formats.tiff.planes import Plane, segment_shape
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.mmap import read_encoded

Planes: TypeAlias = list[Plane | None]

_PAGE_AXES = 5  # separate samples, depth, rows, columns, interleaved samples
_MOST_CACHED = 16
_cached_planes: dict[str, Planes] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class PlaneIndex:
    """A small, picklable stand-in for a list of planes, which each process finds once."""

    location: Location
    find: Callable[[OpenTiff], Planes]
    digest: str
    key: str  # unique to one opening, so that a rewritten file is read anew

    @classmethod
    def of(
        cls, location: Location, find: Callable[[OpenTiff], Planes], planes: Planes
    ) -> PlaneIndex:
        index = cls(location, find, _digest(planes), uuid.uuid4().hex)
        index._cache(planes)
        return index

    def planes(self) -> Planes:
        with _lock:
            planes = _cached_planes.get(self.key)
            if planes is None:
                if not self.location.exists():
                    raise vanished(self.location)
                with opened(self.location) as source:
                    planes = self.find(source)
                if _digest(planes) != self.digest:
                    raise _changed(self.location)
                self._cache(planes)
            return planes

    def _cache(self, planes: Planes) -> None:
        _cached_planes[self.key] = planes
        for key in list(_cached_planes)[:-_MOST_CACHED]:
            _cached_planes.pop(key, None)


@dataclass(frozen=True)
class TiffRaster:
    """Its axes are those that number the pages, and then the five of a page."""

    index: PlaneIndex
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    fill: float = 0  # for the tiles and planes that the file leaves out
    palette: np.ndarray | None = field(default=None, compare=False, repr=False)
    # Integers that LERC masks are not expected, or read as `fill`, or as 0 among flags of 1.
    lerc_holes: Literal["unexpected", "fill", "flags"] = "unexpected"

    def read(self, box: Box) -> np.ndarray:
        stamps: dict[Location, str | None] = {}
        try:
            return assembled(extent(box), self.dtype, self.fill, self._pieces(box, stamps))
        finally:  # old offsets into a new file give wrong pixels, or an error that misleads
            for file, stamp in stamps.items():
                if stamp is not None and file.stamp() != stamp:
                    raise _changed(file)

    def _pieces(self, box: Box, stamps: dict[Location, str | None]) -> Iterator[tuple[Any, Any]]:
        planes, pages, inside = self.index.planes(), box[:-_PAGE_AXES], box[-_PAGE_AXES:]
        stored = inside if self.palette is None else (*inside[:-1], slice(0, 1))
        for index in product(*map(range, extent(pages))):
            number = 0
            for step, side, length in zip(index, pages, self.shape, strict=False):
                number = number * length + side.start + step
            if plane := planes[number]:
                stamps[plane.file] = plane.stamp
            for place, piece in stored_pieces(plane, stored) if plane else [((), None)]:
                if np.ma.isMaskedArray(piece):
                    piece = self._without_holes(piece)
                if piece is not None and self.palette is not None:
                    with decoding(self.index.location):
                        piece = self.palette[:, inside[-1]].take(piece[..., 0], axis=0)
                yield (*index, *place), piece

    def _without_holes(self, piece: Any) -> np.ndarray:
        if self.lerc_holes == "flags":
            return ~piece.mask
        if piece.dtype.kind == "f":
            return piece.filled(np.nan)
        if self.lerc_holes == "unexpected" and piece.mask.any():
            raise UnsupportedError(
                f"{self.index.location} masks pixels in a few of its LERC tiles and has no nodata "
                "value to stand for them: give it one, as with gdal_edit -a_nodata"
            )
        return piece.filled(self.fill)


def page_chunks(plane: Plane) -> Shape:
    """The unit in which `plane` is read."""
    return _raw(plane).chunks if plane.is_raw else segment_shape(plane.keyframe)


def stored_pieces(plane: Plane, box: Box) -> Iterator[tuple[Box, Any]]:
    """The parts of a box of one page, with their places in it; None for a part left out."""
    if plane.is_raw:
        yield (slice(None),) * _PAGE_AXES, _raw(plane).read(box)
        return
    page, segment = plane.keyframe, segment_shape(plane.keyframe)
    grid = grid_shape(page.shaped, segment)
    strides = [math.prod(grid[axis + 1 :]) for axis in range(_PAGE_AXES)]
    spans, wanted = [], []
    for position, part, place in overlaps(box, segment):
        number = sum(index * stride for index, stride in zip(position, strides, strict=True))
        offset, length = int(plane.offsets[number]), int(plane.lengths[number])
        if offset and length:
            spans.append((plane.file.name, offset, offset + length))
            wanted.append((number, part, place))
        else:
            yield place, None
    size = math.prod(segment) * page.dtype.itemsize
    encoded = read_encoded(plane.file.parent, spans, size)
    for (number, part, place), data in zip(wanted, encoded, strict=True):
        what = f"{'tile' if page.is_tiled else 'strip'} {number} of {plane.file}"
        if data is None:
            raise _changed(plane.file)
        try:
            piece = _decoded(plane, data, number)[part]
            if piece.shape != extent(part):
                raise ValueError("it holds too few pixels")
        except MemoryError:
            raise MemoryError(
                f"too little memory to decode {what}, which takes {byte_size(size)}: "
                "give each worker more, or store the image in tiles"
            ) from None
        except Exception as error:
            raise damaged(what, error) from error
        yield place, piece


def _decoded(plane: Plane, data: Any, number: int) -> np.ndarray:
    page = plane.keyframe
    if len(data) < plane.lengths[number]:
        raise ValueError("the file ends before it does")
    if page.compression == LERC:
        return decode_lerc(data, page)[np.newaxis, np.newaxis]
    tables = {"jpegtables": plane.jpegtables, "jpegheader": page.jpegheader}
    return page.decode(data, number, **tables)[0][np.newaxis]


def _raw(plane: Plane) -> RawRaster:
    page = plane.keyframe
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    return RawRaster(plane.file, int(plane.offsets[0]), page.shaped, dtype)


def _digest(planes: Planes) -> str:
    """Text that changes with the place or the layout of any plane."""
    digest = hashlib.sha256()
    for plane in planes:
        layout = plane and (plane.file.name, plane.keyframe.shaped, plane.keyframe.dtype.char)
        digest.update(repr(layout).encode())
        if plane:
            digest.update(plane.offsets.tobytes() + plane.lengths.tobytes())
    return digest.hexdigest()[:16]


def _changed(file: Location) -> OSError:
    if not file.exists():
        return vanished(file)
    return DamagedFileError(f"{file} has changed since it was opened: run the job again")
