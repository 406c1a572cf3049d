"""Reconstruct a stack. Each slice is a whole problem, so there are no halos and one round."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mgtiles.arrays.axes import unnamed_axes
from mgtiles.arrays.boxes import Box, Shape, extent
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import WritableRaster
from mgtiles.backends import occupy, select_backend
from mgtiles.errors import ConvergenceWarning, DataWarning, InputTypeError, warn
from mgtiles.formatting import counted
from mgtiles.io import Image
from mgtiles.io.model import Metadata
from mgtiles.reconstruction.slices import SliceProblem, Survey
from mgtiles.reconstruction.stack import Stack, survey_stack
from mgtiles.report import Report, add_energies, name_devices
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.operation import OutputSpec
from mgtiles.runtime.rechunk import RECHUNKED, needs_rechunking, rechunk_source
from mgtiles.runtime.resources import check_memory, check_space

TOLERABLE_LOSS = 0.15  # of the counts


@dataclass(frozen=True)
class Reconstruction:
    name: str
    problem: SliceProblem
    sigma: float | None
    inputs: Mapping[str, str] = field(default_factory=dict)  # fingerprints of flats, maps and such
    metadata: Metadata = field(default_factory=Metadata)  # of the result

    def describe(self) -> dict[str, Any]:
        described = {"operation": self.name, "sigma": self.sigma, **self.problem.describe()}
        return described | dict(self.inputs)

    def output_spec(self, image: Image) -> OutputSpec:
        if image.pixels.dtype.names:
            raise InputTypeError(
                f"the data are records of {', '.join(image.pixels.dtype.names)}, not numbers: "
                "pass one field, or for k-space real + 1j * imaginary"
            )
        counts, plane = Stack(self.problem, image.pixels).counts, self.problem.image_shape
        dtype = np.dtype(self.problem.dtype)
        result = _Unwritten((*counts, *plane), dtype, (1,) * len(counts) + plane)
        axes = unnamed_axes(len(result.shape), None).letters
        described = Image(result, axes=axes, metadata=self.metadata)
        return OutputSpec(described, dtype, axes, same_grid=False)

    def run(
        self, image: Image, output: WritableRaster, free_bytes: int | None, context: JobContext
    ) -> Report:
        began = time.perf_counter()
        stack = Stack(self.problem, image.pixels)
        tiling = Tiling(stack, output.write_unit)
        check_memory(tiling.task_memory, tiling.grid, context)
        if tiling.needs_rechunking:
            stack = Stack(self.problem, rechunk_source(stack.data, tiling.data_tile, context))
        if context.recall("plan") is None:
            size = math.prod(output.shape) * output.dtype.itemsize
            check_space("the output", size, 1, free_bytes)
        survey = self._plan(stack, context)
        if (outcome := context.recall("slices")) is None:
            task = _SliceTask(stack, tiling.grid, survey, context.device, context.guarded(output))
            outcome = context.record("slices", self._solve_slices(task, context))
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
            sigma=(survey.sigma,),
            seam=0.0,
            device=outcome["device"],
            seconds=time.perf_counter() - began,
            notes=(*survey.warnings, *survey.notes, *outcome.get("notes", ())),
            center=survey.center,
        )

    def _plan(self, stack: Stack, context: JobContext) -> Survey:
        """Survey the stack, which also checks it, and warn before the long work begins."""
        stored, sigma = context.recall("survey"), context.recall("plan")
        if stored is None and sigma is None:  # the first release's checkpoints have only the plan
            stored = context.record("survey", asdict(survey_stack(stack, context)))
        survey = Survey(**stored or {})
        if sigma is None:
            sigma = context.record("plan", survey.sigma if self.sigma is None else self.sigma)
        for message in survey.warnings:
            warn(message, DataWarning)
        return replace(survey, sigma=sigma)

    def _solve_slices(self, task: _SliceTask, context: JobContext) -> dict[str, Any]:
        energies: list[float] = []
        converged, devices, filled, lost = True, set(), 0.0, 0
        for stats in context.map_tiles(f"reconstruct-{self.name}", "slices", task, task.grid):
            energies = add_energies(energies, stats["energies"])
            converged &= bool(stats["converged"])
            devices.add(str(stats["device"]))
            filled, lost = filled + float(stats.get("filled", 0)), lost + int(stats.get("lost", 0))
        notes = _notes_on_losses(filled, lost, math.prod(task.stack.counts))
        device = name_devices(devices)
        return {"energies": energies, "converged": converged, "device": device, "notes": notes}


def _notes_on_losses(filled: float, lost: int, slices: int) -> list[str]:
    """Return the notes on unusable counts, and warn where so many are that it shows."""
    notes = []
    if lost:
        notes.append(f"left {counted(lost, 'slice')} blank: the detector is dead or dark there")
        warn(notes[-1], DataWarning)
    if filled:
        share = filled / (slices - lost)
        notes.append(f"filled in {100 * share:.2g} % of the counts: dead pixels, zeros or outliers")
        if share > TOLERABLE_LOSS:
            warn(
                f"{notes[-1]}; where the beam did not get through, the image is a guess",
                DataWarning,
            )
    return notes


@dataclass(frozen=True)
class Tiling:
    """How a stack is cut into tasks: each solves the slices of one unit of the output."""

    stack: Stack
    write_unit: Shape

    @property
    def grid(self) -> TileGrid:
        plane = self.stack.problem.image_shape
        return TileGrid((*self.stack.counts, *plane), (*self.write_unit[:-2], *plane))

    @property
    def data_tile(self) -> Shape:
        return extent(self.stack.data_box(self.grid.box(0)[:-2]))

    @property
    def task_memory(self) -> int:
        problem = self.stack.problem
        data = math.prod(self.data_tile) * self.stack.data.dtype.itemsize
        return data + 2 * math.prod(self.grid.tile) * problem.dtype.itemsize + problem.solver_bytes

    @property
    def needs_rechunking(self) -> bool:
        data, tile = self.stack.data, self.data_tile
        return needs_rechunking(data, TileGrid(data.shape, tile), (0,) * len(tile))


@dataclass(frozen=True)
class _Unwritten:
    """The shape of a result that has no pixels yet."""

    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape

    def read(self, box: Box) -> Any:
        raise ValueError("the result has not been computed yet")


@dataclass(frozen=True)
class _SliceTask:
    stack: Stack
    grid: TileGrid
    survey: Survey
    device: str
    output: WritableRaster

    def __call__(self, index: int) -> dict[str, Any]:
        backend, box = select_backend(self.device), self.grid.box(index)
        block = self.stack.read(box[:-2])
        stays_on_device = not isinstance(block, np.ndarray)
        images = (backend.xp if stays_on_device else np).empty(extent(box), self.output.dtype)
        stats: dict[str, Any] = {"energies": [], "converged": True, "filled": 0.0, "lost": 0}
        for place in np.ndindex(images.shape[:-2]):
            position = tuple(span.start + n for span, n in zip(box[:-2], place, strict=True))
            with occupy(backend):
                solution = self.stack.problem.solve(backend, block[place], self.survey, position)
            images[place] = solution.image if stays_on_device else backend.to_host(solution.image)
            stats["energies"] = add_energies(stats["energies"], solution.energies.tolist())
            stats["converged"] &= solution.converged
            stats["lost" if solution.filled == 1 else "filled"] += solution.filled
        self.output.write(box, images)
        return stats | {"device": backend.name}
