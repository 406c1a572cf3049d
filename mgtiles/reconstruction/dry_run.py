"""Forecast a reconstruction from a survey and a few cycles on one slice. Nothing is written."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from mgtiles.backends import occupy, select_backend
from mgtiles.reconstruction.iteration import STOP_CYCLES
from mgtiles.reconstruction.operation import Reconstruction, Tiling
from mgtiles.reconstruction.slices import Survey
from mgtiles.reconstruction.stack import SURVEYED_SLICES, Stack, survey_stack
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.resources import check_memory

TIMED_CYCLES = 6
SETTLING_CYCLES = 2 * STOP_CYCLES  # from the end of the easing to the stop, as a rule


@dataclass(frozen=True)
class Forecast:
    survey: Survey
    cycles: int  # for each slice
    thread_seconds: float  # to solve all slices


def forecast(operation: Reconstruction, tiling: Tiling, context: JobContext) -> Forecast:
    check_memory(tiling.task_memory, tiling.grid, context)
    # Without the copy that the job would make, each slice costs a pass over the whole source.
    survey = survey_stack(
        tiling.stack, context, (1,) if tiling.needs_rechunking else SURVEYED_SLICES
    )
    if operation.sigma is not None:
        survey = replace(survey, sigma=operation.sigma)
    task = _TimingTask(tiling.stack, survey, context.device)
    ((cycles, seconds),) = context.run_unrecorded("time-slice", task)
    return Forecast(survey, cycles, seconds * math.prod(tiling.stack.counts))


@dataclass(frozen=True)
class _TimingTask:
    stack: Stack
    survey: Survey
    device: str

    def __call__(self, _: int) -> tuple[int, float]:
        """Return the cycles and the seconds that the middle slice is likely to take."""
        problem: Any = self.stack.problem
        backend, index = select_backend(self.device), tuple(n // 2 for n in self.stack.counts)
        data, seconds = self.stack.read_one(index), []
        for cycles in (1, 1, 1 + TIMED_CYCLES):  # the first run loads the kernels
            brief = replace(problem, options=replace(problem.options, max_cycles=cycles))
            with occupy(backend):
                began = time.perf_counter()
                solution = brief.solve(backend, data, self.survey, index)
                seconds.append(time.perf_counter() - began)
        cycles = min(solution.easing_cycles + SETTLING_CYCLES, problem.options.max_cycles)
        each = max(seconds[2] - seconds[1], 0) / TIMED_CYCLES
        return cycles, seconds[1] + (cycles - 1) * each
