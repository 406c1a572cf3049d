"""Windows of one series of a TIFF file."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent, grid_shape, overlaps
from mgtiles.arrays.raster import assembled
from mgtiles.io.damage import damaged, decoding
from mgtiles.io.formats.raw import RawRaster
from mgtiles.io.formats.tiff.planes import Plane, find_planes, opened
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.mmap import read_encoded

_PAGE_AXES = 5  # separate samples, depth, rows, columns, interleaved samples
_REMEMBERED = 4
_planes_by_opening: dict[str, list[Plane | None]] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class TiffRaster:
    """Its axes are those that number the pages, and then the five of a page."""

    location: Location
    series: int
    opening: str  # unique to one look at the file, so that a rewritten one is read anew
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    fill: float  # for the tiles and planes that the file leaves out
    palette: np.ndarray | None = field(default=None, compare=False, repr=False)

    def run_once(self, planes: list[Plane | None]) -> None:
        _planes_by_opening[self.opening] = planes
        for opening in list(_planes_by_opening)[:-_REMEMBERED]:
            _planes_by_opening.pop(opening, None)

    def read(self, box: Box) -> np.ndarray:
        return assembled(extent(box), self.dtype, self.fill, self._pieces(box))

    def _planes(self) -> list[Plane | None]:
        with _lock:
            planes = _planes_by_opening.get(self.opening)
            if planes is None:
                with opened(self.location) as source:
                    planes = find_planes(source, source.tiff.series[self.series])
                self.run_once(planes)
            return planes

    def _pieces(self, box: Box) -> Iterator[tuple[Any, Any]]:
        planes, pages, inside = self._planes(), box[:-_PAGE_AXES], box[-_PAGE_AXES:]
        stored = inside if self.palette is None else (*inside[:-1], slice(0, 1))
        for index in product(*map(range, extent(pages))):
            number = 0
            for step, side, length in zip(index, pages, self.shape, strict=False):
                number = number * length + side.start + step
            plane = planes[number]
            for place, piece in _stored_pieces(plane, stored) if plane else [((), None)]:
                if piece is not None and self.palette is not None:
                    with decoding(self.location):
                        piece = self.palette[:, inside[-1]].take(piece[..., 0], axis=0)
                yield (*index, *place[:-1]), piece


def page_chunks(plane: Plane) -> Shape:
    return _raw(plane).chunks if plane.is_raw else _segment_shape(plane.keyframe)


def _raw(plane: Plane) -> RawRaster:
    page = plane.keyframe
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    return RawRaster(plane.file, int(plane.offsets[0]), page.shaped, dtype)


def _segment_shape(page: Any) -> Shape:
    _, _, rows, columns, samples = page.shaped
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth, samples
    return 1, 1, min(page.rowsperstrip, rows), columns, samples


def _stored_pieces(plane: Plane, box: Box) -> Iterator[tuple[Box, Any]]:
    if plane.is_raw:
        yield (slice(None),) * _PAGE_AXES, _raw(plane).read(box)
        return
    page, segment = plane.keyframe, _segment_shape(plane.keyframe)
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
    encoded = read_encoded(plane.file.parent, spans, math.prod(segment) * page.dtype.itemsize)
    for (number, part, place), data in zip(wanted, encoded, strict=True):
        try:
            if data is None or len(data) < plane.lengths[number]:
                raise ValueError("the file ends before it does")
            tables = {"jpegtables": plane.jpegtables, "jpegheader": page.jpegheader}
            piece = page.decode(data, number, **tables)[0][np.newaxis][part]
        except MemoryError:
            raise
        except Exception as error:
            kind = "tile" if page.is_tiled else "strip"
            raise damaged(f"{kind} {number} of {plane.file}", error) from error
        yield place, piece
