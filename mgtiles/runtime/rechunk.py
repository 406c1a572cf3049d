"""Copying a source to scratch, once, when its chunks would make every pass slow."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mgtiles.arrays.boxes import Shape, ceil_div, round_up
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.runtime.context import JobContext

MOST_DECODES = 10  # tiles as large as the chunks decode each nine times
LARGEST_CHUNK_BYTES = 2**27
COPY_BYTES = 2**26
RECHUNKED = "source"


def chunk_bytes(source: Raster) -> int:
    return math.prod(map(min, source.chunks, source.shape)) * source.dtype.itemsize


def needs_rechunking(source: Raster, grid: TileGrid, halos: Shape) -> bool:
    decodes = grid.decodes_per_pixel(source.chunks, halos)
    return decodes > (1 if chunk_bytes(source) > LARGEST_CHUNK_BYTES else MOST_DECODES)


def copy_plan(source: Raster, unit: Shape) -> tuple[TileGrid, Shape]:
    """Boxes that cover whole source chunks, and chunks for the copy that they also cover whole."""
    chunks = tuple(map(min, source.chunks, source.shape))
    sizes = list(unit)

    def box() -> Shape:
        return tuple(map(min, map(round_up, chunks, sizes), source.shape))

    while math.prod(box()) * source.dtype.itemsize > max(COPY_BYTES, 2 * chunk_bytes(source)):
        axis = max(range(len(sizes)), key=lambda axis: sizes[axis] / chunks[axis])
        if sizes[axis] * 2 <= chunks[axis] or sizes[axis] == 1:
            break
        sizes[axis] = ceil_div(sizes[axis], 2)
    return TileGrid(source.shape, box()), tuple(sizes)


def rechunk_source(source: Raster, unit: Shape, context: JobContext) -> Raster:
    grid, unit = copy_plan(source, unit)
    staged = context.array(RECHUNKED, source.shape, source.dtype, unit)

    def copy() -> None:
        task = _Copy(source, context.guarded(staged), grid)
        for _ in context.map_tiles("stage-source", RECHUNKED, task, grid):
            pass

    context.run_once(RECHUNKED, copy)
    return staged


@dataclass(frozen=True)
class _Copy:
    source: Raster
    target: WritableRaster
    grid: TileGrid

    def __call__(self, index: int) -> None:
        box = self.grid.box(index)
        self.target.write(box, self.source.read(box))
