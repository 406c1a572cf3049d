"""Solves of the sampled windows, from which the whole job is planned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles.backends import occupy, select_backend
from mgtiles.backends.protocol import Backend, State, Window
from mgtiles.denoising.schedule import LONGEST_ROUND, make_method, relative_changes
from mgtiles.denoising.task import Model
from mgtiles.noise import NoiseModel, Survey, balance
from mgtiles.settings import Settings
from mgtiles.solver import run_cycles

TRIAL_MARGIN = 0.7  # of `tol`: a first round that falls short is run again, which costs far more
TRIAL_STEP = 2  # cycles between looks at the energy
TRIAL_PIXELS = 2**16
BALANCING_CYCLES = 10


@dataclass(frozen=True)
class Trial:
    """A solve of sampled windows that tells how many cycles the image will need."""

    settings: Settings
    model: Model
    windows: Sequence[Any]
    device: str

    def __call__(self, index: int) -> int | None:
        """The count, or None if it is more than one round holds."""
        if self.settings.tol == 0:
            return self.settings.max_cycles
        if not self.model.groups:
            return 1
        backend = select_backend(self.device)
        with occupy(backend):
            return self._count_cycles(backend)

    def _count_cycles(self, backend: Backend) -> int | None:
        settings, method = self.settings, make_method(self.settings)
        longest = min(LONGEST_ROUND[settings.method], settings.max_cycles)
        data, zero = map(backend.to_device, self._planes())
        window = _whole(data)
        # A few huge steps can hold nearly all the energy, which then settles before the noise.
        fewest = min(max(math.ceil(-1.5 * math.log10(settings.tol)), 1), longest)
        state: State | None = None
        cycles = range(min(fewest + TRIAL_STEP, longest))
        while cycles:
            state, trace = run_cycles(
                method, backend, window, cycles, state, zero if settings.stop == "change" else None
            )
            for number, change in zip(cycles, relative_changes(trace, settings.stop), strict=True):
                if number + 1 >= fewest and change <= TRIAL_MARGIN * settings.tol:
                    return number + 1
            cycles = range(cycles.stop, min(cycles.stop + TRIAL_STEP, longest))
        return longest if longest == settings.max_cycles else None

    def _planes(self) -> tuple[Any, Any]:
        height, width = (min(window.shape[axis] for window in self.windows) for axis in (1, 2))
        raw = np.stack([window[:, :height, :width] for window in self.windows])
        planes, zeros = [], []
        for group in self.model.groups:
            values = raw[:, list(group)]
            encoded = self.model.encode(group, values)
            np.copyto(encoded, np.nan, where=np.isnan(values).any(axis=1, keepdims=True))
            planes.append(encoded.reshape(-1, height, width))
            zeros.append(np.resize(self.model.zero(group), len(planes[-1])))
        return np.concatenate(planes), np.concatenate(zeros).astype(np.float32)


@dataclass(frozen=True)
class Balancing:
    """Tunes a model of photon noise on the sample, so that denoising keeps its mean."""

    settings: Settings
    found: Survey
    device: str

    def __call__(self, index: int) -> NoiseModel:
        return balance(self.found, self._solve)

    def _solve(self, planes: Any) -> Any:
        backend, method = select_backend(self.device), make_method(self.settings)
        with occupy(backend):
            window = _whole(backend.to_device(planes))
            state, _ = run_cycles(method, backend, window, range(BALANCING_CYCLES))
            return backend.to_host(state.current)


def _whole(planes: Any) -> Window:
    return Window(planes, (0, 0), (slice(0, planes.shape[1]), slice(0, planes.shape[2])))


def trial_windows(windows: Sequence[Any]) -> list[Any]:
    """An even share of the windows that are not blank, of bounded size."""
    busy = [window for window in windows if is_busy(window)] or list(windows)
    count = min(max(TRIAL_PIXELS // busy[0][0].size, 1), len(busy))
    return [busy[(2 * number + 1) * len(busy) // (2 * count)] for number in range(count)]


def is_busy(window: Any) -> bool:
    return bool((np.fmax.reduce(window, axis=(1, 2)) > np.fmin.reduce(window, axis=(1, 2))).any())
