"""Rebuild the reduced levels of an image, each pixel the mean of the valid ones under it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import (
    Box,
    Shape,
    cell_box,
    cell_count,
    extent,
    overlaps,
    shifted,
    whole,
    widened,
)
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.io.model import ScratchArrays, TaskSet
from mgtiles.io.output.task_sets import joined

_READ_AT_ONCE = 2**22  # pixels


@dataclass(frozen=True)
class Pyramid:
    base: Raster
    levels: Sequence[WritableRaster]  # from fine to coarse
    nodata: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Masked:
    """Values, and a raster that says which are absent: by a mask of its own, or by ones."""

    values: Any
    mask: Any

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def chunks(self) -> Shape:
        return self.values.chunks

    @property
    def write_unit(self) -> Shape:
        return self.values.write_unit

    def read(self, box: Box) -> np.ma.MaskedArray:
        mask = self.mask.read(box)
        absent = np.ma.getmaskarray(mask) if np.ma.isMaskedArray(mask) else mask != 0
        return np.ma.MaskedArray(self.values.read(box), absent)

    def write(self, box: Box, values: Any) -> None:
        self.mask.write(box, np.ma.getmaskarray(values).view(np.uint8))
        self.values.write(box, np.ma.getdata(values))


def with_mask(pyramid: Pyramid, source: Raster, scratch: ScratchArrays, name: str) -> Pyramid:
    """`pyramid`, leaving out of its means the pixels that are masked in reads of `source`.

    Reads of its base and levels are masked arrays too. A level is masked where all below it is.
    """
    levels = [
        _Masked(level, scratch(f"{name}-{depth}", level.shape, np.dtype("u1"), level.write_unit))
        for depth, level in enumerate(pyramid.levels, 1)
    ]
    return Pyramid(_Masked(pyramid.base, source), levels, pyramid.nodata)


def pyramid_task_sets(pyramids: Sequence[Pyramid]) -> Iterator[TaskSet]:
    for depth in range(1, max((len(pyramid.levels) for pyramid in pyramids), default=0) + 1):
        name = f"pyramid-level-{depth}"
        parts = []
        for pyramid in (pyramid for pyramid in pyramids if depth <= len(pyramid.levels)):
            rasters, coarse = (pyramid.base, *pyramid.levels), pyramid.levels[depth - 1]
            fine = rasters[_built_from([raster.shape for raster in rasters], depth)]
            cell = widened(coarse.write_unit, coarse.shape, _READ_AT_ONCE // 4)
            task = partial(_build, fine, coarse, cell, pyramid.nodata)
            parts.append(TaskSet(name, cell_count(coarse.shape, cell), task))
        yield from joined(name, parts)


def level_factors(shapes: Sequence[Shape]) -> list[tuple[float, ...]]:
    """For the full resolution and each level, the size of its blocks in full-resolution pixels."""
    factors = [(1.0,) * len(shapes[0])]
    for depth in range(1, len(shapes)):
        fine = _built_from(shapes, depth)
        steps = map(reduction, shapes[fine], shapes[depth])
        factors.append(tuple(a * b for a, b in zip(factors[fine], steps, strict=True)))
    return factors


def _built_from(shapes: Sequence[Shape], depth: int) -> int:
    """The coarsest of the levels before `depth` that it can be reduced from."""
    return max((n for n in range(depth) if covers(shapes[n], shapes[depth])), default=0)


def covers(fine: Shape, coarse: Shape) -> bool:
    """Whether `coarse` can be a reduction of `fine`."""
    return len(fine) == len(coarse) and all(a >= b for a, b in zip(fine, coarse, strict=True))


def reduction(fine: int, coarse: int) -> float:
    """The factor between two lengths: a whole number, if rounding explains the rest."""
    ratio = fine / coarse
    for factor in (2 ** round(math.log2(ratio)), round(ratio)):
        if coarse in (fine // factor, -(-fine // factor)):
            return float(factor)
    return ratio


def _build(
    fine: Raster, coarse: WritableRaster, cell: Shape, nodata: tuple[float, ...], number: int
) -> None:
    box = cell_box(coarse.shape, cell, number)
    values = (np.ma if isinstance(coarse, _Masked) else np).empty(extent(box), coarse.dtype)
    shrink = math.prod(fine.shape) / math.prod(coarse.shape)
    piece = list(values.shape)
    while math.prod(piece) * shrink > _READ_AT_ONCE and max(piece) > 1:
        piece[piece.index(max(piece))] = -(-max(piece) // 2)
    for _, _, place in overlaps(whole(values.shape), tuple(piece)):
        values[place] = _reduced(fine, coarse.shape, shifted(place, box), nodata)
    coarse.write(box, values)


def _reduced(fine: Raster, shape: Shape, box: Box, nodata: tuple[float, ...]) -> np.ndarray:
    edges = [_edges(*axis) for axis in zip(fine.shape, shape, box, strict=True)]
    values = fine.read(tuple(slice(int(edge[0]), int(edge[-1])) for edge in edges))
    edges = [edge - edge[0] for edge in edges]
    mask, values = np.ma.getmask(values), np.ma.getdata(values)
    absent = np.zeros(values.shape, bool) if values.dtype.kind != "f" else ~np.isfinite(values)
    if mask is not np.ma.nomask:
        absent |= mask
    for value in nodata:
        absent |= values == value
    if not absent.any():
        counts = math.prod(np.ix_(*map(np.diff, edges)))
        return _stored(_sums(values, edges) / counts, values.dtype, nodata)
    counts = _sums(~absent, edges)
    means = _sums(np.where(absent, 0, values), edges) / np.maximum(counts, 1)
    corners = values[np.ix_(*(edge[:-1] for edge in edges))]
    reduced = np.where(counts > 0, _stored(means, values.dtype, nodata), corners)
    return reduced if mask is np.ma.nomask else np.ma.MaskedArray(reduced, counts == 0)


def _edges(fine: int, coarse: int, side: slice) -> np.ndarray:
    """Where the blocks under the coarse pixels of `side` begin and end."""
    positions = np.arange(side.start, side.stop + 1)
    factor = reduction(fine, coarse)
    if factor.is_integer():
        return np.minimum(positions * int(factor), fine)
    return positions * fine // coarse


def _sums(values: np.ndarray, edges: Sequence[np.ndarray]) -> np.ndarray:
    for axis, edge in enumerate(edges):
        widths = np.diff(edge)
        if widths.max() == 1:
            continue
        if widths.min() == widths.max() <= 4:  # strided sums beat reduceat several times over
            before, step = (slice(None),) * axis, int(widths[0])
            sums = values[(*before, slice(0, None, step))].astype(np.float64)
            for start in range(1, step):
                sums += values[(*before, slice(start, None, step))]
            values = sums
        else:
            values = np.add.reduceat(values, edge[:-1], axis, np.float64)
    return values


def _stored(means: np.ndarray, dtype: np.dtype, nodata: tuple[float, ...]) -> np.ndarray:
    """`means` as `dtype`, stepping off any value that would read as absent."""
    if dtype.kind == "f":
        stored = means.astype(dtype)
        for value in sorted(nodata):
            stored[stored == value] = np.nextafter(dtype.type(value), dtype.type(np.inf))
        return stored
    top = np.iinfo(dtype).max
    rounded = np.minimum(np.rint(means), top if dtype.itemsize < 8 else np.nextafter(top, 0.0))
    for value in sorted(nodata):
        rounded[rounded == value] += 1 if value < top else -1
    return rounded.astype(dtype)
