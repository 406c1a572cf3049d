"""Copy a source to scratch, once, when its chunks would make every pass slow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mgtiles.arrays.axes import unnamed_axes
from mgtiles.arrays.boxes import Shape, ceil_div, round_up, widened
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.nodata import unmasked
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.io import Image, TaskSet
from mgtiles.io.metadata.masks import MaskedByFlags
from mgtiles.io.output.chunks import default_chunks
from mgtiles.runtime.context import JobContext

MOST_DECODES = 10  # tiles as large as the chunks decode each nine times
LARGEST_CHUNK_BYTES = 2**27
COPY_BYTES = 2**26
RECHUNKED = "source"
UNPACKED = "stream"
MASKED = "masked"  # what that step records if a second array holds a mask


def chunk_bytes(source: Raster) -> int:
    return math.prod(map(min, source.chunks, source.shape)) * source.dtype.itemsize


def needs_rechunking(source: Raster, grid: TileGrid, halos: Shape) -> bool:
    decodes = grid.decodes_per_pixel(source.chunks, halos)
    return decodes > (1 if chunk_bytes(source) > LARGEST_CHUNK_BYTES else MOST_DECODES)


def copy_plan(source: Raster, unit: Shape) -> tuple[TileGrid, Shape]:
    """Return boxes of whole source chunks, and chunks for the copy that they also cover whole."""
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
    """Return a copy of `source` in scratch, with its mask if it has one."""
    grid, unit = copy_plan(source, unit)
    copy = context.array(RECHUNKED, source.shape, source.dtype, unit)
    if (done := context.recall(RECHUNKED)) is None:
        (is_masked,) = context.run_unrecorded("stage-source", partial(_is_masked, source))
    else:
        is_masked = done == MASKED
    if not is_masked:
        copy_raster(source, copy, grid, "stage-source", RECHUNKED, context)
        return copy
    mask = context.array(f"{RECHUNKED}-mask", source.shape, np.dtype(np.uint8), unit)
    if done is None:
        task = _Copy(source, context.guarded(copy), grid, context.guarded(mask))
        for _ in context.map_tiles("stage-source", RECHUNKED, task, grid):
            pass
        context.record(RECHUNKED, MASKED)
    return MaskedByFlags(copy, mask, absent=1)


def unpack_stream(image: Image, context: JobContext) -> Image:
    """Return `image` with its pixels in scratch, if they can only be decoded from the start."""
    if not image.is_stream:
        return image
    pixels = image.pixels
    unit = default_chunks(pixels.shape, image.axes or unnamed_axes(len(pixels.shape), None).letters)
    copy = context.array(UNPACKED, pixels.shape, pixels.dtype, unit)
    grid = TileGrid(pixels.shape, widened(unit, pixels.shape, COPY_BYTES // pixels.dtype.itemsize))
    task = _Copy(pixels, context.guarded(copy), grid)
    context.run_task_set(UNPACKED, TaskSet("stage-source", 1, task.in_order))
    return replace(image, pixels=copy, is_stream=False)


def copy_raster(
    source: Raster,
    target: WritableRaster,
    grid: TileGrid,
    stage: str,
    step: str,
    context: JobContext,
) -> None:
    """Copy the tiles of `grid`, and record `step`, unless an earlier run of the job did."""
    if context.recall(step) is None:
        for _ in context.map_tiles(stage, step, _Copy(source, context.guarded(target), grid), grid):
            pass
        context.record(step)


def _is_masked(source: Raster, _: int) -> bool:
    return bool(np.ma.isMaskedArray(source.read((slice(0, 1),) * len(source.shape))))


@dataclass(frozen=True)
class _Copy:
    source: Raster
    target: WritableRaster
    grid: TileGrid
    mask: WritableRaster | None = None

    def __call__(self, index: int) -> None:
        box = self.grid.box(index)
        values = self.source.read(box)
        if self.mask is not None:
            self.mask.write(box, np.ma.getmaskarray(values).view(np.uint8))
        self.target.write(box, unmasked(values))

    def in_order(self, _: int) -> None:
        for index in range(len(self.grid)):
            self(index)
