"""Adjusting a noise model to what denoising does to the sample: its level, then its mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles import filters
from mgtiles.arrays.boxes import whole
from mgtiles.backends import occupy, select_backend
from mgtiles.backends.protocol import Window
from mgtiles.denoising.schedule import make_method
from mgtiles.noise import NoiseModel, Survey, balance, tune
from mgtiles.noise.model import Conversion
from mgtiles.settings import Settings
from mgtiles.solver import run_cycles

CYCLES = 10


@dataclass(frozen=True)
class Tuning:
    """Finds the noise level at which the solver does best."""

    settings: Settings
    found: Survey
    device: str

    def __call__(self, index: int) -> NoiseModel:
        # At the user's strength, tuning would undo that strength.
        settings = replace(self.settings, strength=1.0)
        return tune(self.found, partial(_solve, settings, self.device)).model


@dataclass(frozen=True)
class Balancing:
    """Corrects the way back to stored values, so that the solver and the filter keep the mean."""

    settings: Settings
    found: Survey
    device: str
    refine: str
    stacks: Sequence[Any]  # runs of slices, on which the 3-D filter is tried

    def __call__(self, index: int) -> NoiseModel:
        found, model = self.found, self.found.model
        if self.refine == "3d" and self.stacks:
            found = replace(found, sample=np.concatenate(self.stacks))
        conversions: list[Conversion] = []
        for conversion in model.conversions:
            alone = replace(found, model=replace(model, conversions=(conversion,)))
            denoise = partial(self._denoise, conversion.channels, len(found.sample))
            conversions += balance(alone, denoise).conversions
        return replace(model, conversions=tuple(conversions))

    def _denoise(self, group: tuple[int, ...], windows: int, planes: Any) -> Any:
        """Return `planes` denoised. Those of each of the sample's windows follow each other."""
        solved = _solve(self.settings, self.device, planes)
        if self.refine == "off":
            return solved
        backend, model = select_backend(self.device), self.found.model
        three_d = self.refine == "3d" and bool(self.stacks)
        shape = (len(self.stacks) if three_d else 1, -1, len(planes) // windows, *planes.shape[1:])
        noisy, pilot = planes.reshape(shape), solved.reshape(shape)
        result = np.empty_like(pilot)
        for stack, plane in np.ndindex(len(noisy), noisy.shape[2]):
            pair = [np.ascontiguousarray(each[stack, :, plane]) for each in (noisy, pilot)]
            with occupy(backend):
                refined = filters.refine(
                    backend,
                    *map(backend.to_device, pair),
                    origin=(0, 0, 0),
                    core=whole(pair[0].shape),
                    spectrum=model.spectrum(group)[plane],
                    depth_spectrum=model.depth_spectrum(group)[plane],
                    strength=self.settings.strength,
                    three_d=three_d,
                )
                result[stack, :, plane] = backend.to_host(refined)
        return result.reshape(planes.shape)


def _solve(settings: Settings, device: str, planes: Any) -> Any:
    backend, (rows, columns) = select_backend(device), whole(planes.shape[1:])
    with occupy(backend):
        window = Window(backend.to_device(planes), (0, 0), (rows, columns))
        state, _ = run_cycles(make_method(settings), backend, window, range(CYCLES), is_last=True)
        return backend.to_host(state.current)
