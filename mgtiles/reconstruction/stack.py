"""Read a problem's data slice by slice, and survey a few of the slices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.arrays.boxes import Box, Shape, unravel
from mgtiles.arrays.kinds import on_host
from mgtiles.arrays.raster import Raster
from mgtiles.reconstruction.slices import Index, SliceProblem, Survey
from mgtiles.runtime.context import JobContext

SURVEYED_SLICES = (5, 40)  # the second sample is for stacks that are mostly blank


@dataclass(frozen=True)
class Stack:
    problem: SliceProblem
    data: Raster

    @property
    def counts(self) -> Shape:
        """The lengths of the axes along which the slices lie."""
        return tuple(n for a, n in enumerate(self.data.shape) if a not in self.problem.data_axes)

    def data_box(self, slices: Box) -> Box:
        spans = iter(slices)
        return tuple(
            slice(0, size) if axis in self.problem.data_axes else next(spans)
            for axis, size in enumerate(self.data.shape)
        )

    def read(self, slices: Box) -> Any:
        """Return the data of a box of slices, with the slices' axes first."""
        block = self.data.read(self.data_box(slices))
        others = [axis for axis in range(block.ndim) if axis not in self.problem.data_axes]
        return block.transpose(*others, *self.problem.data_axes)

    def read_one(self, index: Index) -> NDArray[Any]:
        """Return the data of one slice, on the host."""
        return on_host(self.read(tuple(slice(n, n + 1) for n in index))[(0,) * len(index)])


def survey_stack(
    stack: Stack, context: JobContext, counts: Sequence[int] = SURVEYED_SLICES
) -> Survey:
    """Inspect evenly spread slices on the workers: each of `counts` in turn, until one suffices."""
    total = math.prod(stack.counts)
    findings: dict[int, Any] = {}
    for count in counts:
        spread = {(2 * n + 1) * total // (2 * count) for n in range(count)}
        numbers = sorted(spread - set(findings))
        results = context.run_unrecorded("sample-noise", _InspectTask(stack, numbers), len(numbers))
        findings |= dict(zip(numbers, results, strict=True))
        found = [findings[number] for number in sorted(findings) if findings[number] is not None]
        survey = stack.problem.survey(found)
        if (found and survey.conclusive) or len(findings) == total:
            break
    return survey


@dataclass(frozen=True)
class _InspectTask:
    stack: Stack
    numbers: Sequence[int]

    def __call__(self, index: int) -> Any:
        place = unravel(self.numbers[index], self.stack.counts)
        return self.stack.problem.inspect(self.stack.read_one, place)


@dataclass(frozen=True)
class Joined:
    """Rasters laid end to end along `axis`, such as projections, flats and darks.

    As one raster they are copied, selected and checked together. Along any other axis, a part of
    length 1 is repeated to the length of the first part.
    """

    parts: tuple[Raster, ...]
    axis: int

    @property
    def shape(self) -> Shape:
        return self._along_axis(self.parts[0].shape, sum(p.shape[self.axis] for p in self.parts))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*(part.dtype for part in self.parts))

    @property
    def chunks(self) -> Shape:
        return self.parts[0].chunks

    def read(self, box: Box) -> Any:
        pieces, start = [], 0
        for part in self.parts:
            length, wanted = part.shape[self.axis], box[self.axis]
            span = slice(max(wanted.start - start, 0), min(wanted.stop - start, length))
            start += length
            if span.start < span.stop:
                spans = self._along_axis(box, span)
                own = (s if n > 1 else slice(0, 1) for s, n in zip(spans, part.shape, strict=True))
                shape = [s.stop - s.start for s in spans]
                pieces.append(np.broadcast_to(part.read(tuple(own)), shape))
        return np.concatenate(pieces, self.axis, dtype=self.dtype)

    def _along_axis(self, values: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
        return (*values[: self.axis], value, *values[self.axis + 1 :])
