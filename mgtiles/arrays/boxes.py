"""Boxes of pixels on regular grids."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import TypeAlias

Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]  # one slice per axis: in bounds, explicit ends, no step


def whole(shape: Shape) -> Box:
    return tuple(slice(0, length) for length in shape)


def extent(box: Box) -> Shape:
    return tuple(side.stop - side.start for side in box)


def grid_shape(shape: Shape, cell: Shape) -> Shape:
    return tuple(-(-length // step) for length, step in zip(shape, cell, strict=True))


def cell_count(shape: Shape, cell: Shape) -> int:
    return math.prod(grid_shape(shape, cell))


def cell_position(shape: Shape, cell: Shape, number: int) -> Shape:
    """Return where cell `number` lies in the grid, counting in C order."""
    return unravel(number, grid_shape(shape, cell))


def unravel(number: int, counts: Shape) -> Shape:
    position = []
    for count in reversed(counts):
        number, index = divmod(number, count)
        position.append(index)
    return tuple(reversed(position))


def cell_box(shape: Shape, cell: Shape, number: int) -> Box:
    """Return the box of cell `number`, cut at the array's edge."""
    return tuple(
        slice(index * step, min((index + 1) * step, length))
        for index, step, length in zip(cell_position(shape, cell, number), cell, shape, strict=True)
    )


def overlaps(box: Box, cell: Shape) -> Iterator[tuple[Shape, Box, Box]]:
    """Yield each cell under `box`: its position, and their overlap within it and within `box`."""
    per_axis = [list(_overlaps(side, step)) for side, step in zip(box, cell, strict=True)]
    return (tuple(zip(*parts, strict=True)) for parts in product(*per_axis))


def _overlaps(side: slice, step: int) -> Iterator[tuple[int, slice, slice]]:
    for index in range(side.start // step, -(-side.stop // step)):
        origin = index * step
        low, high = max(side.start, origin), min(side.stop, origin + step)
        yield index, slice(low - origin, high - origin), slice(low - side.start, high - side.start)


def shifted(box: Box, by: Box) -> Box:
    """Return `box`, which is relative to the corner of `by`, in the coordinates of `by`."""
    return tuple(
        slice(side.start + base.start, side.stop + base.start)
        for side, base in zip(box, by, strict=True)
    )


def widened(cell: Shape, shape: Shape, pixels: int) -> Shape:
    """Return whole cells joined along the last axes: at most `pixels`, but one cell at least."""
    box = [min(step, length) for step, length in zip(cell, shape, strict=True)]
    for axis in reversed(range(len(box))):
        box[axis] = min(shape[axis], box[axis] * max(1, pixels // math.prod(box)))
        if box[axis] < shape[axis]:
            break
    return tuple(box)


def ceil_div(size: int, step: int) -> int:
    return -(-size // step)


def round_up(size: int, step: int) -> int:
    return ceil_div(size, step) * step


def grow(span: slice, halo: int, limit: int) -> slice:
    return slice(max(span.start - halo, 0), min(span.stop + halo, limit))


def with_halo(box: Box, halo: Shape, shape: Shape) -> Box:
    """Return `box` grown by each axis's halo, and cut at the array's edges."""
    return tuple(grow(*axis) for axis in zip(box, halo, shape, strict=True))


def within(box: Box, outer: Box) -> Box:
    """Return `box`, counted from the corner of `outer`."""
    return tuple(
        slice(span.start - around.start, span.stop - around.start)
        for span, around in zip(box, outer, strict=True)
    )


def split_evenly(span: slice, most: int) -> list[slice]:
    length = span.stop - span.start
    parts = ceil_div(length, most)
    cuts = [span.start + length * part // parts for part in range(parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(cuts)]
