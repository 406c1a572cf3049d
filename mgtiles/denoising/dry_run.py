"""What a denoising job would do and cost, found without writing anything."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, ceil_div, extent, with_halo
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import Raster
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan, make_plan, take_sample
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.resources import ProjectedUsage, project_usage
from mgtiles.denoising.schedule import relative_changes
from mgtiles.denoising.window import denoise_window
from mgtiles.io import Image
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.rechunk import chunk_bytes
from mgtiles.runtime.resources import check_memory
from mgtiles.settings import Settings

TIMED_SIDE = 1024
TIMED_PIXELS = 2**21
TRIED_PLACES = (0.5, 0.25, 0.75, 0.375, 0.625)  # along each axis, until a piece is not blank
STORE_SECONDS_PER_BYTE = 3e-9  # compressing to a local disk; a slower store adds to it
COUNTED_SIDE = 192  # of the piece that is solved to the end, if the plan cannot tell the cycles
MOST_COUNTED_CYCLES = 1000
LONGEST_LOADING = 1.0  # seconds. Kernels that take longer were compiled, which happens only once.


@dataclass(frozen=True)
class Forecast:
    checked: CheckedImage
    plan: Plan
    recipe: Recipe
    grid: TileGrid
    usage: ProjectedUsage
    sampling_seconds: float
    planning_seconds: float  # with the sampling


def forecast(image: Image, settings: Settings, write_unit: Shape, context: JobContext) -> Forecast:
    """Return the plan that the job would make, and what follows from it."""
    checked, began = CheckedImage.of(image, settings), time.perf_counter()
    sample = take_sample(checked, settings, context)
    sampled = time.perf_counter()
    plan = make_plan(checked, settings, write_unit, context, sample)
    seconds = sampled - began + min(time.perf_counter() - sampled, LONGEST_LOADING)
    recipe = plan.recipe(checked, settings, context.device)
    usage = project_usage(checked, settings, plan, write_unit)
    return Forecast(
        checked,
        plan,
        recipe,
        TileGrid(image.pixels.shape, plan.tile),
        usage,
        sampled - began,
        seconds,
    )


def time_tiles(job: Forecast, settings: Settings, context: JobContext) -> tuple[float, float]:
    """Return the seconds to load the remaining kernels, and to run all tiles on one thread.

    They are scaled up from a piece of a tile, which is run on a worker.
    """
    check_memory(job.usage.task_memory, job.grid, context)
    pixels, plan, recipe = job.checked.image.pixels, job.plan, job.recipe
    timer = _Timer(recipe, pixels, _piece(job))
    ((loading, solving, decoding, core),) = context.run_unrecorded("time-a-tile", timer)
    rounds = 1.0
    if plan.expected_cycles is None:
        counter = partial(_count_cycles, recipe, settings, pixels, core)
        rounds = max(context.run_unrecorded("count-cycles", counter)[0] / len(recipe.cycles), 1)
    decodes = 1 if plan.stages_source else job.grid.decodes_per_pixel(pixels.chunks, recipe.halo)
    stored = recipe.dtype.itemsize + job.usage.scratch / math.prod(pixels.shape) * rounds
    per_pass = solving * plan.busy_share + decoding * decodes
    per_pixel = per_pass * rounds + stored * STORE_SECONDS_PER_BYTE
    return loading, per_pixel * math.prod(pixels.shape)


def _piece(job: Forecast) -> Shape:
    """Return the shape of a part of a tile that is quick to solve, yet typical."""
    axes, piece = job.checked.axes, list(job.plan.tile)
    side = TIMED_SIDE // 4 if job.plan.refine == "3d" else TIMED_SIDE
    for axis in axes.plane:
        piece[axis] = min(piece[axis], side)
    for axis in axes.slices:
        piece[axis] = max(piece[axis] * TIMED_PIXELS // max(math.prod(piece), TIMED_PIXELS), 1)
    return tuple(piece)


def _count_cycles(recipe: Recipe, settings: Settings, source: Raster, piece: Box, _: int) -> int:
    """Return the cycles after which a corner of `piece` meets the stopping rule."""
    axes = recipe.axes
    sides = dict.fromkeys(axes.slices, 1) | dict.fromkeys(axes.plane, COUNTED_SIDE)
    box = tuple(
        slice(span.start, min(span.start + sides.get(axis, span.stop), span.stop))
        for axis, span in enumerate(piece)
    )
    long = replace(
        recipe, cycles=range(min(settings.max_cycles, MOST_COUNTED_CYCLES)), refine="off"
    )
    window = with_halo(box, long.halo, source.shape)
    trace = denoise_window(long, source.read(window), window, box).trace
    changes = relative_changes(trace, settings.stop)
    return next((n for n, change in enumerate(changes, 1) if change <= settings.tol), len(changes))


@dataclass(frozen=True)
class _Timer:
    recipe: Recipe
    source: Raster
    piece: Shape

    def __call__(self, index: int) -> tuple[float, float, float, Box]:
        """Return the seconds to load kernels, to solve a pixel and to decode one, and the piece."""
        grid, loading = TileGrid(self.source.shape, self.piece), 0.0
        whole = [size // side for size, side in zip(grid.shape, self.piece, strict=True)]
        places = dict.fromkeys(tuple(int(n * share) for n in whole) for share in TRIED_PLACES)
        for place in places:
            core = grid.box(int(np.ravel_multi_index(place, grid.counts)))
            window = with_halo(core, self.recipe.halo, grid.shape)
            reading, raw = _timed(self.source.read, window)
            first, _ = _timed(denoise_window, self.recipe, raw, window, core)
            solving, result = _timed(denoise_window, self.recipe, raw, window, core)
            loading += max(first - solving, 0)
            if result.trace.energies.any():
                break
        per_pixel = min(first, solving) / math.prod(extent(core))
        return (
            min(loading, LONGEST_LOADING),
            per_pixel,
            reading / self._decoded_pixels(window),
            core,
        )

    def _decoded_pixels(self, window: Box) -> int:
        touched = (
            ceil_div(span.stop, size) - span.start // size
            for span, size in zip(window, self.source.chunks, strict=True)
        )
        return math.prod(touched) * chunk_bytes(self.source) // self.source.dtype.itemsize


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result
