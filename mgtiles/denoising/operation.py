"""Denoising one image: plan, rechunk if need be, run the rounds, report."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from mgtiles.arrays.boxes import round_up
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import WritableRaster
from mgtiles.denoising import schedule
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan
from mgtiles.denoising.resources import project_usage
from mgtiles.denoising.rounds import History, RoundRunner, has_converged
from mgtiles.denoising.small_image import plan_or_solve
from mgtiles.errors import ConvergenceWarning, NoiseWarning, warn
from mgtiles.io.model import Image
from mgtiles.report import Report, name_devices
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.operation import OutputSpec
from mgtiles.runtime.rechunk import RECHUNKED, copy_raster, rechunk_source
from mgtiles.runtime.resources import check_memory, check_space
from mgtiles.settings import Settings

VISIBLE_SEAM = 0.01
UNCHUNKED = "tiles"  # the array in scratch that holds the result, if tiles cut the output's chunks


@dataclass(frozen=True)
class Denoising:
    settings: Settings

    def describe(self) -> dict[str, Any]:
        return {"operation": "denoise", **self.settings.describe()}

    def output_spec(self, image: Image) -> OutputSpec:
        checked = CheckedImage.of(image, self.settings)
        if self.settings.nodata is not None:
            image = replace(image, nodata=checked.nodata)
        return OutputSpec(image, checked.dtype, checked.axes.letters, same_grid=True)

    def run(
        self, image: Image, output: WritableRaster, free_bytes: int | None, context: JobContext
    ) -> Report:
        began, settings = time.perf_counter(), self.settings
        checked, history = CheckedImage.of(image, settings), None
        if (stored := context.recall("plan")) is None:
            plan, history = plan_or_solve(checked, settings, output, context)
            size = math.prod(output.shape) * output.dtype.itemsize
            scratch = project_usage(checked, settings, plan, output.write_unit).scratch
            check_space("the output", size, plan.busy_share, free_bytes)
            check_space("scratch", scratch, plan.busy_share, context.scratch_free_bytes())
            stored = context.record("plan", plan.to_dict())
        plan = Plan.from_dict(stored, settings)
        usage = project_usage(checked, settings, plan, output.write_unit)
        check_memory(usage.task_memory, TileGrid(output.shape, plan.tile), context)
        for message in plan.warnings:
            warn(message, NoiseWarning)

        source, target, unit = image.pixels, output, plan.scratch_unit(checked)
        if plan.stages_source:
            source = rechunk_source(source, unit, context)
        if plan.stages_output:
            target = context.array(UNCHUNKED, output.shape, output.dtype, unit)
        history = history or RoundRunner(checked, source, target, settings, plan, context).run()
        context.discard(RECHUNKED)
        if plan.stages_output:
            box = tuple(map(min, map(round_up, unit, output.write_unit), output.shape))
            grid = TileGrid(output.shape, box)
            copy_raster(target, output, grid, "write-output", "output", context)
            context.discard(UNCHUNKED)
        self._warn_of_shortfalls(history)
        return Report(
            converged=has_converged(history, settings),
            cycles=len(history.energies),
            rounds=history.rounds,
            energies=tuple(history.energies),
            sigma=tuple(level * abs(image.unit) for level in plan.model.sigma),
            seam=history.seam,
            device=name_devices(history.devices),
            seconds=time.perf_counter() - began,
            notes=checked.notes + plan.findings,
        )

    def _warn_of_shortfalls(self, history: History) -> None:
        settings = self.settings
        if not has_converged(history, settings):
            warn(
                f"reached max_cycles={settings.max_cycles} while the {settings.stop} rule stood at "
                f"{history.change:.1e}, not within tol={settings.tol:g}: raise max_cycles or tol",
                ConvergenceWarning,
            )
        if history.seam > VISIBLE_SEAM and not schedule.is_chaotic(settings):
            warn(
                f"tiles disagree by {history.seam:.2g} sigma and a wider halo does not help: "
                "check that sigma is not tiny beside the image's range, or lower the strength",
                ConvergenceWarning,
            )
