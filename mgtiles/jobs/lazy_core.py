"""Denoise any part of an image on its own, in one pass. The lazy result and the preview do this."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, within
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.window import denoise_window
from mgtiles.runtime.allocator import reuse_freed_memory
from mgtiles.settings import Settings


def single_pass_recipe(
    plan: Plan, checked: CheckedImage, settings: Settings, device: str, cycles: int
) -> Recipe:
    """Return the plan's recipe, with `cycles` if the plan could not predict them."""
    recipe = plan.recipe(checked, settings, device)
    # A job measures its seams, and widens its halo if it must. A single pass has no second try.
    return replace(recipe, cycles=range(plan.expected_cycles or cycles), solver_halo=2 * plan.halo)


@dataclass(frozen=True)
class CoreDenoiser:
    recipe: Recipe

    def __call__(self, raw: Any, window: Box, core: Box) -> Any:
        """Return the denoised `core` of `raw`, which holds `window`. It keeps any mask."""
        reuse_freed_memory()
        pixels = denoise_window(self.recipe, raw, window, core).pixels
        if not np.ma.isMaskedArray(raw):
            return pixels
        return np.ma.MaskedArray(pixels, np.ma.getmaskarray(raw)[within(core, window)].copy())
