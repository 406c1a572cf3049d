"""Rounds over an image's tiles, until the global stopping rule is met."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.denoising import schedule
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan
from mgtiles.denoising.seams import SeamMeter
from mgtiles.denoising.task import TileTask
from mgtiles.noise.grey_levels import GreyLevels
from mgtiles.runtime.context import JobContext
from mgtiles.settings import Settings
from mgtiles.solver import Trace

logger = logging.getLogger("mgtiles")


@dataclass
class History:
    """What the rounds so far have found."""

    rounds: int = 0
    energies: list[float] = field(default_factory=list)
    change: float | None = None
    seam: float = 0.0
    devices: set[str] = field(default_factory=set)
    momentum: bool = True
    state: str | None = None  # the name of the generation that the last round wrote


class RoundRunner:
    def __init__(
        self,
        checked: CheckedImage,
        source: Raster,
        output: WritableRaster,
        settings: Settings,
        plan: Plan,
        context: JobContext,
    ) -> None:
        self._checked = checked
        self._source = source
        self._output = output
        self._settings = settings
        self._plan = plan
        self._context = context
        self._grid = TileGrid(source.shape, plan.tile)
        self._halo = plan.halo
        self._may_widen = not schedule.is_chaotic(settings)
        self._passes = 0

    def run(self) -> History:
        """Run rounds until the output is written. One round, the usual case, keeps no state."""
        settings, expected = self._settings, self._plan.expected_cycles
        if not self._plan.keeps_state(settings):
            history = self.run_one()
            if self._is_over(history):
                return history
            logger.info("the first round did not converge: starting again, and keeping state")
            expected = len(history.energies) + schedule.SHORTEST_ROUND
        history = History()
        while not self._is_over(history):
            cycles = schedule.next_round(settings, len(history.energies), expected)
            self._round(history, cycles, keep_state=cycles.stop < settings.max_cycles)
        if history.state is not None:
            self._pass("write-output", history, range(0), halo=0, keep_state=False)
            self._context.discard(history.state)
        return history

    def run_one(self) -> History:
        """Run the expected cycles straight into the output."""
        history, cycles = History(), self._plan.expected_cycles
        self._round(history, schedule.next_round(self._settings, 0, cycles), keep_state=False)
        return history

    def _is_over(self, history: History) -> bool:
        return has_converged(history, self._settings) or (
            len(history.energies) >= self._settings.max_cycles
        )

    def _round(self, history: History, cycles: range, *, keep_state: bool) -> None:
        context, number = self._context, history.rounds + 1
        context.monitor.note_round(number, history.energies, history.change)
        seam_before = math.inf
        while True:
            step, outcome = self._pass(
                f"denoise-round-{number}", history, cycles, self._halo, keep_state=keep_state
            )
            seam = outcome["seam"]
            if not (self._may_widen and schedule.should_widen(self._halo, seam, seam_before)):
                break
            # Another round would not mend it: the error is already in the iterate.
            context.discard(step)
            self._halo, seam_before = 2 * self._halo, seam
            logger.info("seam of %.2g sigma: repeating with a halo of %d", seam, self._halo)
        self._may_widen &= seam <= schedule.SEAM_LIMIT
        if history.state is not None:
            context.discard(history.state)
        trace = Trace(**{name: np.array(values) for name, values in outcome["trace"].items()})
        history.rounds = number
        history.energies += trace.energies[1:].tolist()
        history.change = schedule.change_of_round(trace, self._settings)
        history.seam = max(history.seam, seam)
        history.devices |= set(outcome["devices"])
        history.momentum &= not schedule.energy_rose(trace)
        history.state = step if keep_state else None
        context.monitor.note_round(number, history.energies, history.change)
        context.monitor.end_round()

    def _pass(
        self, stage: str, history: History, cycles: range, halo: int, *, keep_state: bool
    ) -> tuple[str, dict[str, Any]]:
        """Run one pass over the tiles. Return its step, which names its state, and its totals."""
        self._passes += 1
        step, context, plan = f"pass-{self._passes}", self._context, self._plan
        if (outcome := context.recall(step)) is not None:
            return step, outcome
        recipe = replace(
            plan.recipe(self._checked, self._settings, context.device),
            method=schedule.make_method(self._settings, history.momentum),
            cycles=cycles,
            solver_halo=halo,
            refine="off" if keep_state else plan.refine,
        )
        state = None if history.state is None else self._state(history.state)
        target = context.guarded(self._state(step) if keep_state else self._output)
        task = TileTask(recipe, self._grid, self._source, state, target, keep_state)
        tiles = context.map_tiles(stage, step, task, self._grid, recipe.axes.plane)
        return step, context.record(step, _add_up(tiles, task))

    def _state(self, name: str) -> WritableRaster:
        shape, unit = self._grid.shape, self._plan.scratch_unit(self._checked)
        return self._context.array(name, (2, *shape), np.dtype(np.float32), (1, *unit))


def _add_up(tiles: Iterable[Mapping[str, Any]], task: TileTask) -> dict[str, Any]:
    """Return a pass's energies, summed in the tiles' order, and its largest seam."""
    recipe, encoding = task.recipe, task.recipe.encoding
    total, devices = Trace.zeros(len(recipe.cycles)), set()
    seams = SeamMeter(task.grid, recipe.axes.plane)
    for index, stats in enumerate(tiles):
        total += Trace(stats["energies"], stats["changes"], stats["sizes"])
        seams.add(index, stats)
        devices.add(str(stats["device"]))
    return {
        "trace": {name: values.tolist() for name, values in vars(total).items()},
        "seam": seams.largest / (encoding.noise_unit if isinstance(encoding, GreyLevels) else 1),
        "devices": sorted(devices),
    }


def has_converged(history: History, settings: Settings) -> bool:
    """Return whether `tol` is met. With a `tol` of 0 a job runs `max_cycles`, whatever happens."""
    return history.change is not None and 0 < settings.tol >= history.change
