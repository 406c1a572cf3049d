"""Adjusting a noise model to what denoising does to the sample: its level, then its mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import whole
from mgtiles.backends import occupy, select_backend
from mgtiles.backends.protocol import Window
from mgtiles.denoising import block
from mgtiles.denoising.recipe import Recipe
from mgtiles.noise import NoiseModel, Survey, balance, tune
from mgtiles.noise.model import Conversion
from mgtiles.solver import Method, run_cycles

CYCLES = 10


@dataclass(frozen=True)
class Tuning:
    """Finds the noise level at which the solver does best."""

    method: Method  # at a strength of 1: at the user's, tuning would undo that strength
    found: Survey
    device: str

    def __call__(self, index: int) -> NoiseModel:
        return tune(self.found, partial(_solve, self.method, self.device)).model


@dataclass(frozen=True)
class Balancing:
    """Corrects the way back to stored values, so that the solver and the filter keep the mean."""

    recipe: Recipe
    found: Survey
    stacks: Sequence[Any]  # runs of slices, if the recipe refines in 3-D

    def __call__(self, index: int) -> NoiseModel:
        found, model = self.found, self.found.model
        if self.stacks:
            found = replace(found, sample=np.concatenate(self.stacks))
        conversions: list[Conversion] = []
        for conversion in model.conversions:
            alone = replace(found, model=replace(model, conversions=(conversion,)))
            denoise = partial(self._denoise, conversion.channels, len(found.sample))
            conversions += balance(alone, denoise).conversions
        return replace(model, conversions=tuple(conversions))

    def _denoise(self, group: block.Group, windows: int, planes: Any) -> Any:
        """Return `planes` denoised. Those of each of the sample's windows follow each other."""
        recipe, backend = self.recipe, select_backend(self.recipe.device)
        solved = _solve(recipe.method, recipe.device, planes)
        if recipe.refine == "off":
            return solved
        recipe = replace(recipe, refine="3d" if self.stacks else "2d")
        shape = (len(self.stacks) or 1, -1, len(planes) // windows, *planes.shape[1:])
        refined = []
        for pair in zip(planes.reshape(shape), solved.reshape(shape), strict=True):
            with occupy(backend):
                noisy, pilot = map(backend.to_device, pair)
                core = whole((len(noisy), *planes.shape[1:]))
                result = block.refine(recipe, backend, group, noisy, pilot, (0, 0, 0), core)
                refined.append(backend.to_host(result))
        return np.concatenate(refined).reshape(planes.shape)


def _solve(method: Method, device: str, planes: Any) -> Any:
    backend, (rows, columns) = select_backend(device), whole(planes.shape[1:])
    with occupy(backend):
        window = Window(backend.to_device(planes), (0, 0), (rows, columns))
        state, _ = run_cycles(method, backend, window, range(CYCLES), is_last=True)
        return backend.to_host(state.current)
