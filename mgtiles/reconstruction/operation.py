"""Reconstructing a stack: each slice is a whole problem, so there are no halos and one round."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mgtiles.arrays.axes import unnamed_axes
from mgtiles.arrays.boxes import Box, Shape, extent, unravel
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.kinds import on_host
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.backends import occupy, select_backend
from mgtiles.backends.protocol import Backend
from mgtiles.errors import ConvergenceWarning, warn
from mgtiles.io import Image
from mgtiles.report import Report, add_energies, name_devices
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.operation import OutputSpec
from mgtiles.runtime.rechunk import RECHUNKED, needs_rechunking, rechunk_source
from mgtiles.runtime.resources import check_memory, check_space

SAMPLED_SLICES = (5, 40)  # the second look is for stacks that are mostly blank
SOLVER_BYTES_PER_PIXEL = 160


class SliceProblem(Protocol):
    @property
    def data_axes(self) -> tuple[int, int]: ...

    @property
    def image_shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def describe(self) -> dict[str, Any]: ...

    def check(self, data: Any) -> None: ...

    def noise(self, data: Any) -> float: ...

    def solve(self, backend: Backend, data: Any, sigma: float, index: tuple[int, ...]) -> Any: ...


@dataclass(frozen=True)
class _Unwritten:
    """The shape of a result that has no pixels yet."""

    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape

    def read(self, box: Box) -> Any:
        raise ValueError("the result has not been computed yet")


@dataclass(frozen=True)
class _Stack:
    """The data of a problem, slice by slice."""

    problem: SliceProblem
    data: Raster

    @property
    def counts(self) -> Shape:
        return tuple(n for a, n in enumerate(self.data.shape) if a not in self.problem.data_axes)

    def data_box(self, slices: Box) -> Box:
        spans = iter(slices)
        return tuple(
            slice(0, size) if axis in self.problem.data_axes else next(spans)
            for axis, size in enumerate(self.data.shape)
        )

    def read(self, slices: Box) -> Any:
        """With the slices' axes first."""
        block = self.data.read(self.data_box(slices))
        others = [axis for axis in range(block.ndim) if axis not in self.problem.data_axes]
        return block.transpose(*others, *self.problem.data_axes)


@dataclass(frozen=True)
class _NoiseTask:
    stack: _Stack
    numbers: Sequence[int]

    def __call__(self, index: int) -> float | None:
        place = unravel(self.numbers[index], self.stack.counts)
        data = on_host(self.stack.read(tuple(slice(n, n + 1) for n in place))[(0,) * len(place)])
        if not data.any():
            return None
        self.stack.problem.check(data)
        return float(self.stack.problem.noise(data))


@dataclass(frozen=True)
class _SliceTask:
    stack: _Stack
    grid: TileGrid
    sigma: float
    device: str
    output: WritableRaster

    def __call__(self, index: int) -> dict[str, Any]:
        backend, box = select_backend(self.device), self.grid.box(index)
        block = self.stack.read(box[:-2])
        stays_on_device = not isinstance(block, np.ndarray)
        images = (backend.xp if stays_on_device else np).empty(extent(box), self.output.dtype)
        energies: list[float] = []
        converged = True
        for place in np.ndindex(images.shape[:-2]):
            position = tuple(span.start + n for span, n in zip(box[:-2], place, strict=True))
            with occupy(backend):
                solution = self.stack.problem.solve(backend, block[place], self.sigma, position)
            images[place] = solution.image if stays_on_device else backend.to_host(solution.image)
            energies = add_energies(energies, solution.energies)
            converged &= solution.converged
        self.output.write(box, images)
        return {"energies": energies, "converged": converged, "device": backend.name}


@dataclass(frozen=True)
class Reconstruction:
    name: str
    problem: SliceProblem
    sigma: float | None

    def describe(self) -> dict[str, Any]:
        return {"operation": self.name, "sigma": self.sigma, **self.problem.describe()}

    def output_spec(self, image: Image) -> OutputSpec:
        counts, plane = _Stack(self.problem, image.pixels).counts, self.problem.image_shape
        dtype = np.dtype(self.problem.dtype)
        result = _Unwritten((*counts, *plane), dtype, (1,) * len(counts) + plane)
        axes = unnamed_axes(len(result.shape), None).letters
        return OutputSpec(Image(result, axes=axes), dtype, axes, same_grid=False)

    def run(
        self, image: Image, output: WritableRaster, free_bytes: int | None, context: JobContext
    ) -> Report:
        began = time.perf_counter()
        stack = _Stack(self.problem, image.pixels)
        grid = TileGrid(output.shape, (*output.write_unit[:-2], *output.shape[-2:]))
        data_tile = extent(stack.data_box(grid.box(0)[:-2]))
        memory = (
            math.prod(data_tile) * stack.data.dtype.itemsize
            + 2 * math.prod(grid.tile) * output.dtype.itemsize
            + math.prod(self.problem.image_shape) * SOLVER_BYTES_PER_PIXEL
        )
        check_memory(memory, grid, context)
        if needs_rechunking(
            stack.data, TileGrid(stack.data.shape, data_tile), (0,) * len(data_tile)
        ):
            stack = _Stack(self.problem, rechunk_source(stack.data, data_tile, context))

        def plan() -> float:
            check_space(
                "the output", math.prod(output.shape) * output.dtype.itemsize, 1, free_bytes
            )
            found = self._sample(stack, context)  # it also checks the data, so it always runs
            return found if self.sigma is None else self.sigma

        sigma = context.run_once("plan", plan)
        task = _SliceTask(stack, grid, sigma, context.device, context.guarded(output))
        outcome = context.run_once("slices", lambda: self._add_up(task, context))
        context.discard(RECHUNKED)
        context.monitor.note_round(1, outcome["energies"], None)
        context.monitor.end_round()
        if not outcome["converged"]:
            warn("reached max_cycles before tol: raise max_cycles or tol", ConvergenceWarning)
        return Report(
            converged=outcome["converged"],
            cycles=len(outcome["energies"]),
            rounds=1,
            energies=tuple(outcome["energies"]),
            sigma=(sigma,),
            seam=0.0,
            device=outcome["device"],
            seconds=time.perf_counter() - began,
        )

    def _sample(self, stack: _Stack, context: JobContext) -> float:
        total = math.prod(stack.counts)
        for count in SAMPLED_SLICES:
            numbers = sorted({(2 * n + 1) * total // (2 * count) for n in range(count)})
            found = context.run_unrecorded("sample-noise", _NoiseTask(stack, numbers), len(numbers))
            if levels := [level for level in found if level is not None]:
                return float(np.median(levels))
        return 0.0

    def _add_up(self, task: _SliceTask, context: JobContext) -> dict[str, Any]:
        energies: list[float] = []
        converged, devices = True, set()
        for stats in context.map_tiles(f"reconstruct-{self.name}", "slices", task, task.grid):
            energies = add_energies(energies, stats["energies"])
            converged &= bool(stats["converged"])
            devices.add(str(stats["device"]))
        return {"energies": energies, "converged": converged, "device": name_devices(devices)}
