"""What a denoising job would do and cost, found without writing anything."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.grid import TileGrid
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan, make_plan
from mgtiles.denoising.resources import ProjectedUsage, project_usage
from mgtiles.denoising.schedule import LONGEST_ROUND, make_method
from mgtiles.denoising.task import TileTask
from mgtiles.io import Image
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.rechunk import chunk_bytes
from mgtiles.runtime.resources import check_memory
from mgtiles.settings import Settings

TIMED_SIDE = 1024
TIMED_PIXELS = 2**21
STORE_SECONDS_PER_BYTE = 3e-9  # compressing to a local disk; a slower store adds to it
ASSUMED_ROUNDS = 3  # when the trial did not converge within one


@dataclass(frozen=True)
class Forecast:
    checked: CheckedImage
    plan: Plan
    grid: TileGrid
    usage: ProjectedUsage


def forecast(image: Image, settings: Settings, write_unit: Shape, context: JobContext) -> Forecast:
    checked = CheckedImage.of(image, settings)
    plan = make_plan(checked, settings, write_unit, context)
    usage = project_usage(checked, settings, plan, write_unit)
    return Forecast(checked, plan, TileGrid(image.pixels.shape, plan.tile), usage)


def thread_seconds(job: Forecast, settings: Settings, context: JobContext) -> float:
    """The job's time on one thread, scaled up from a timed piece of it on a worker."""
    checked, plan = job.checked, job.plan
    check_memory(job.usage.task_memory, job.grid, context)
    piece = [
        min(side, TIMED_SIDE) if axis in checked.axes.plane else side
        for axis, side in enumerate(plan.tile)
    ]
    for axis in checked.axes.slices:
        piece[axis] = max(piece[axis] * TIMED_PIXELS // max(math.prod(piece), TIMED_PIXELS), 1)
    longest = LONGEST_ROUND[settings.method]
    cycles = min(plan.expected_cycles or ASSUMED_ROUNDS * longest, settings.max_cycles)
    task = TileTask(
        source=checked.image.pixels,
        axes=checked.axes,
        nodata=checked.nodata,
        model=plan.model,
        method=make_method(settings),
        grid=TileGrid(job.grid.shape, tuple(piece)),
        cycles=range(min(cycles, longest)),
        halo=plan.halo,
        device=context.device,
        wants_norms=settings.stop == "change",
        state=None,
        target=_Discard(job.grid.shape, checked.dtype, tuple(piece), tuple(piece)),
        target_is_state=False,
    )
    ((solving, decoding),) = context.run_unrecorded("time-a-tile", _Timer(task))
    pixels = checked.image.pixels
    halos = tuple(plan.halo * (axis in checked.axes.plane) for axis in range(len(piece)))
    decodes = 1 if plan.stages_source else job.grid.decodes_per_pixel(pixels.chunks, halos)
    passes = cycles / len(task.cycles)
    stored = checked.dtype.itemsize + job.usage.scratch / math.prod(pixels.shape) * passes
    per_pixel = (solving + decoding * decodes) * passes + stored * STORE_SECONDS_PER_BYTE
    return per_pixel * math.prod(pixels.shape)


@dataclass(frozen=True)
class _Timer:
    task: TileTask

    def __call__(self, _: int) -> tuple[float, float]:
        """Seconds per pixel to solve, and to decode."""
        task = self.task
        middle = int(np.ravel_multi_index([n // 2 for n in task.grid.counts], task.grid.counts))
        timed = _TimedReads(task.source, task.source.shape, task.source.dtype, task.source.chunks)
        task = replace(task, source=timed)
        replace(task, cycles=range(1))(middle)  # loads the kernels
        began = time.perf_counter()
        task(middle)
        solving = time.perf_counter() - began - timed.seconds
        core = math.prod(span.stop - span.start for span in task.grid.box(middle))
        return solving / core, timed.seconds / timed.decoded


@dataclass
class _TimedReads:
    raster: Any
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    seconds: float = 0.0
    decoded: int = 1

    def read(self, box: Box) -> Any:
        began = time.perf_counter()
        block = self.raster.read(box)
        self.seconds = time.perf_counter() - began
        touched = (
            (span.stop - 1) // size - span.start // size + 1
            for span, size in zip(box, self.chunks, strict=True)
        )
        self.decoded = math.prod(touched) * chunk_bytes(self.raster) // self.dtype.itemsize
        return block


@dataclass(frozen=True)
class _Discard:
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    write_unit: Shape

    def read(self, box: Box) -> Any:
        raise ValueError("nothing was kept")

    def write(self, box: Box, values: Any) -> None:
        """A forecast writes nothing."""
