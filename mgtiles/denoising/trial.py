"""Solves of the sampled windows, from which the whole job is planned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import whole
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.schedule import LONGEST_ROUND, relative_changes
from mgtiles.denoising.window import Denoised, denoise_window
from mgtiles.settings import Settings

TRIAL_MARGIN = 0.7  # of `tol`: a first round that falls short is run again, which costs far more
TRIAL_STEP = 2  # cycles between checks of the energy
TRIAL_PIXELS = 2**16
SAMPLE_AXES = Axes("QCYX")


def solve_sample(recipe: Recipe, windows: Any, state: Sequence[Any] | None = None) -> Denoised:
    """Return the iterates of (windows, channels, rows, columns), each solved as a whole image."""
    recipe, box = replace(recipe, axes=SAMPLE_AXES, nodata=(), refine="off"), whole(windows.shape)
    return denoise_window(recipe, windows, box, box, state, keep_state=True)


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


def trial_windows(windows: Sequence[Any]) -> list[Any]:
    """Return an even share of `windows`, of bounded size."""
    count = min(max(TRIAL_PIXELS // windows[0][0].size, 1), len(windows))
    return [windows[(2 * number + 1) * len(windows) // (2 * count)] for number in range(count)]
