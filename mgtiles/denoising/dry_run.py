"""What a denoising job would do and cost, found without writing anything."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.grid import TileGrid
from mgtiles.denoising.inputs import Subject
from mgtiles.denoising.plan import Plan, make_plan
from mgtiles.denoising.resources import Needs, project_needs
from mgtiles.denoising.schedule import LONGEST_ROUND, make_method
from mgtiles.denoising.task import TileTask
from mgtiles.io import Image
from mgtiles.runtime.context import Session
from mgtiles.runtime.rechunk import chunk_bytes
from mgtiles.runtime.resources import check_memory
from mgtiles.settings import Settings

TIMED_SIDE = 1024
TIMED_PIXELS = 2**21
STORE_SECONDS_PER_BYTE = 3e-9  # compressing to a local disk; a slower store adds to it
ASSUMED_ROUNDS = 3  # when the trial did not converge within one


@dataclass(frozen=True)
class Forecast:
    subject: Subject
    plan: Plan
    grid: TileGrid
    needs: Needs


def forecast(image: Image, settings: Settings, write_unit: Shape, session: Session) -> Forecast:
    subject = Subject.of(image, settings)
    plan = make_plan(subject, settings, write_unit, session)
    needs = project_needs(subject, settings, plan, write_unit)
    return Forecast(subject, plan, TileGrid(image.pixels.shape, plan.tile), needs)


def thread_seconds(job: Forecast, settings: Settings, session: Session) -> float:
    """The job's time on one thread, scaled up from a timed piece of it on a worker."""
    subject, plan = job.subject, job.plan
    check_memory(job.needs.task_memory, job.grid, session)
    piece = [
        min(side, TIMED_SIDE) if axis in subject.axes.plane else side
        for axis, side in enumerate(plan.tile)
    ]
    for axis in subject.axes.slices:
        piece[axis] = max(piece[axis] * TIMED_PIXELS // max(math.prod(piece), TIMED_PIXELS), 1)
    longest = LONGEST_ROUND[settings.method]
    cycles = min(plan.expected_cycles or ASSUMED_ROUNDS * longest, settings.max_cycles)
    task = TileTask(
        source=subject.image.pixels,
        axes=subject.axes,
        nodata=subject.nodata,
        model=plan.model,
        method=make_method(settings),
        grid=TileGrid(job.grid.shape, tuple(piece)),
        cycles=range(min(cycles, longest)),
        halo=plan.halo,
        device=session.device,
        wants_norms=settings.stop == "change",
        state=None,
        target=_Discard(job.grid.shape, subject.dtype, tuple(piece), tuple(piece)),
        target_is_state=False,
    )
    ((solving, decoding),) = session.compute("time-a-tile", _Timer(task))
    pixels = subject.image.pixels
    halos = tuple(plan.halo * (axis in subject.axes.plane) for axis in range(len(piece)))
    decodes = 1 if plan.stages_source else job.grid.decodes_per_pixel(pixels.chunks, halos)
    passes = cycles / len(task.cycles)
    stored = subject.dtype.itemsize + job.needs.scratch / math.prod(pixels.shape) * passes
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
