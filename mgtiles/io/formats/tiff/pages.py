"""How the axes of an image are dealt out to the pages of a TIFF output, and to their tiles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import inverse, rearrange
from mgtiles.errors import InputError

_TILE = 512
_MOST_SAMPLES = 2**16 - 1


@dataclass(frozen=True)
class Pages:
    shape: Shape
    # The axes that number the pages, then separate samples, Y, X and interleaved samples.
    order: tuple[int | None, ...]
    tile: tuple[int, int]  # of the scratch array, and of the file unless that is in strips

    @classmethod
    def of(cls, axes: str, shape: Shape, sample_axis: int | None, chunks: Any) -> Pages:
        y, x = axes.index("Y"), axes.index("X")
        leading = tuple(axis for axis in range(len(axes)) if axis not in (y, x, sample_axis))
        is_planar = sample_axis is not None and sample_axis < y
        page = (sample_axis, y, x, None) if is_planar else (None, y, x, sample_axis)
        return cls(shape, (*leading, *page), _tile(chunks, axes, shape))

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in self.order if axis is not None)

    @property
    def leading(self) -> list[int]:
        """The axes along which there is more than one page."""
        return [axis for axis in self.order[:-4] if axis is not None and self.shape[axis] > 1]

    @property
    def count(self) -> int:
        return math.prod(self.shape[axis] for axis in self.leading)

    @property
    def plane_pixels(self) -> int:
        return math.prod(rearrange(self.shape, self.order[-3:-1]))

    @property
    def sample_axis(self) -> int | None:
        return self.order[-1] if self.order[-4] is None else self.order[-4]

    @property
    def samples(self) -> int:
        return 1 if self.sample_axis is None else self.shape[self.sample_axis]

    @property
    def unit(self) -> Shape:
        """One tile, on the image's axes."""
        interleaved = rearrange(self.shape, self.order)[-1]
        stored = (*(1 for _ in self.order[:-3]), *self.tile, interleaved)
        return rearrange(stored, inverse(self.order, len(self.shape)))


def natural_sample_axis(axes: str, shape: Shape, *, is_map: bool) -> int | None:
    """The axis that shares a page: colours, channels that come last, or the bands of a map."""
    y, x, channels = axes.index("Y"), axes.index("X"), axes.find("C")
    found = [axes.find("S"), channels if channels > max(y, x) else -1]
    if is_map:  # GDAL reads one page
        found += [axis for axis in (channels, *reversed(range(y))) if axis != x]
    return next((axis for axis in found if axis >= 0 and 1 < shape[axis] <= _MOST_SAMPLES), None)


def _tile(chunks: Any, axes: str, shape: Shape) -> tuple[int, int]:
    plane = axes.index("Y"), axes.index("X")
    if chunks is None:  # the fewest tiles of at most _TILE, with the least padding in small images
        sides = [
            _TILE if shape[axis] > 4 * _TILE else shape[axis] / -(-shape[axis] // _TILE)
            for axis in plane
        ]
        return 16 * math.ceil(sides[0] / 16), 16 * math.ceil(sides[1] / 16)
    is_full = isinstance(chunks, list | tuple) and len(chunks) == len(axes)
    rows, columns = (chunks[axis] if is_full else chunks for axis in plane)
    if not all(
        isinstance(n, Integral) and 0 < int(n) <= 8192 and int(n) % 16 == 0 for n in (rows, columns)
    ):
        raise InputError(
            f"chunks are the tiles of a TIFF: multiples of 16 up to 8192 in Y and X, not {chunks}"
        )
    return int(rows), int(columns)
