"""Solves of the sampled windows, from which the whole job is planned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import whole
from mgtiles.backends import CpuBackend, occupy, select_backend
from mgtiles.backends.protocol import Window
from mgtiles.denoising import block
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.schedule import LONGEST_ROUND, make_method, relative_changes
from mgtiles.denoising.window import Denoised, denoise_window
from mgtiles.noise import NoiseModel, Survey, balance, tune
from mgtiles.settings import Settings
from mgtiles.solver import run_cycles

TRIAL_MARGIN = 0.7  # of `tol`: a first round that falls short is run again, which costs far more
TRIAL_STEP = 2  # cycles between checks of the energy
TRIAL_PIXELS = 2**16
BALANCING_CYCLES = 10
SAMPLE_AXES = Axes("QCYX")


def solve_sample(recipe: Recipe, windows: Any, state: Sequence[Any] | None = None) -> Denoised:
    """Return the iterates of (windows, channels, rows, columns), each solved as a whole image."""
    recipe, box = replace(recipe, axes=SAMPLE_AXES, nodata=(), refine="off"), whole(windows.shape)
    return denoise_window(recipe, windows, box, box, state, keep_state=True)


def encode_sample(recipe: Recipe, group: block.Group, windows: Any) -> Any:
    """Return the planes that `solve_sample` solves for `group`, on the host."""
    return block.encode(
        replace(recipe, nodata=()), CpuBackend(), group, windows[:, list(group)]
    ).encoded


@dataclass(frozen=True)
class Trial:
    """A solve of sampled windows that tells how many cycles the image will need."""

    settings: Settings
    recipe: Recipe
    windows: Sequence[Any]

    def __call__(self, index: int) -> int | None:
        """Return the count, or None if it is more than one round holds."""
        settings = self.settings
        if settings.tol == 0:
            return settings.max_cycles
        if not self.recipe.encoding.groups:
            return 1
        longest = min(LONGEST_ROUND[settings.method], settings.max_cycles)
        # A few huge steps can hold nearly all the energy, which then settles before the noise.
        fewest = min(max(math.ceil(-1.5 * math.log10(settings.tol)), 1), longest)
        windows, state = np.stack(self.windows), None
        cycles = range(min(fewest + TRIAL_STEP, longest))
        while cycles:
            solved = solve_sample(replace(self.recipe, cycles=cycles), windows, state)
            changes, state = relative_changes(solved.trace, settings.stop), solved.state
            for number, change in zip(cycles, changes, strict=True):
                if number + 1 >= fewest and change <= TRIAL_MARGIN * settings.tol:
                    return number + 1
            cycles = range(cycles.stop, min(cycles.stop + TRIAL_STEP, longest))
        return longest if longest == settings.max_cycles else None


@dataclass(frozen=True)
class Balancing:
    """Tunes a noise model on the sample: its level for the solver, and then its mean."""

    settings: Settings
    found: Survey
    device: str

    def __call__(self, index: int) -> NoiseModel:
        # At the user's strength, tuning would undo that strength.
        tuned = tune(self.found, partial(self._solve, replace(self.settings, strength=1.0)))
        return balance(tuned, partial(self._solve, self.settings))

    def _solve(self, settings: Settings, planes: Any) -> Any:
        backend, method = select_backend(self.device), make_method(settings)
        with occupy(backend):
            rows, columns = whole(planes.shape[1:])
            window = Window(backend.to_device(planes), (0, 0), (rows, columns))
            state, _ = run_cycles(method, backend, window, range(BALANCING_CYCLES))
            return backend.to_host(state.current)


def trial_windows(windows: Sequence[Any]) -> list[Any]:
    """Return an even share of `windows`, of bounded size."""
    count = min(max(TRIAL_PIXELS // windows[0][0].size, 1), len(windows))
    return [windows[(2 * number + 1) * len(windows) // (2 * count)] for number in range(count)]
