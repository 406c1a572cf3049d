"""A small problem for each kernel, by which one device is compared with another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Backend, CurvatureTerm, Grid, ProjectionRule, Window
from mgtiles.backends.radon import parallel_beam
from mgtiles.backends.refine import Refinement
from mgtiles.settings import CURVATURES

TOLERANCE = 1e-3  # in units of the noise for denoised pixels, and otherwise relative
_COLOURS = ((0, 0), (1, 1), (0, 1), (1, 0))
_LEVELS = (1, 2, 3)
_STEP = 8  # the height of the samples' edge


@dataclass(frozen=True)
class Answer:
    values: NDArray[Any]  # scaled so that TOLERANCE applies to their differences
    is_plausible: bool  # by a test that needs no other device

    def distance(self, other: Answer) -> float:
        """Return the largest difference, which is NaN if either answer holds one."""
        return float(np.abs(self.values - other.values).max())


def _descent(curvature: str, backend: Backend) -> Answer:
    term = CurvatureTerm(curvature, 0.4, 2.0, slope_scale=1.0, bending_floor=0.2)

    def solve(window: Window) -> Grid:
        grid = backend.descent(window, term, None)
        for _ in range(2):
            grid.forward()
            for level in _LEVELS:
                grid.correct(level, _COLOURS)
            grid.advance(1.2, 0.5)
        return grid

    return _solved(backend, solve)


def _projection(curvature: str, backend: Backend) -> Answer:
    def solve(window: Window) -> Grid:
        grid = backend.projection(window, ProjectionRule(curvature, 0.06, inner_steps=1), None)
        for level in _LEVELS:
            grid.correct(level, _COLOURS)
        return grid

    return _solved(backend, solve)


def _solved(backend: Backend, solve: Callable[[Window], Grid]) -> Answer:
    """Solve noise on a step, with a hole: larger than any kernel's tile, off every patch grid."""
    noise = np.random.default_rng(0).standard_normal((2, 29, 67), dtype=np.float32)
    noise[0, 5:9, 20:25] = np.nan
    clean, present = np.zeros_like(noise), ~np.isnan(noise)
    clean[:, 11:, 30:] = _STEP
    grid = solve(Window(backend.to_device(clean + noise), (5, 11), (slice(2, 27), slice(3, 64))))
    grid.measure()
    error = (backend.to_host(grid.state().current) - clean)[present]
    with np.errstate(all="ignore"):
        values = np.concatenate([error, np.log(grid.energies())])
    return Answer(values, bool(error.std() < noise[present].std()))


def _refine(three_d: bool, backend: Backend) -> Answer:
    noise = np.random.default_rng(0).standard_normal((9, 13, 19), dtype=np.float32)
    clean = np.zeros_like(noise)
    clean[3:, 5:, 8:] = _STEP
    noisy, pilot = clean + noise, clean + np.float32(0.2) * noise
    noisy[0, 5:9, 2:5] = np.nan
    core, spectrum = (slice(1, 9), slice(0, 12), slice(2, 19)), np.linspace(1.5, 0.5, 64)
    request = Refinement(
        noisy, pilot, (3, 5, 11), core, spectrum.reshape(8, 8), np.ones(8), three_d
    )
    request = replace(request, noisy=backend.to_device(noisy), pilot=backend.to_device(pilot))
    error = backend.to_host(backend.refine(request)) - clean[core]
    return Answer(error, bool(error.std() < noise.std()))


def _radon(backend: Backend) -> Answer:
    image = np.random.default_rng(0).random((37, 37), dtype=np.float32)
    projector = backend.radon(parallel_beam(len(image), np.arange(11) * 33.0, center=17.25))
    views = projector.forward(backend.to_device(image))
    back = backend.to_host(projector.adjoint(views))
    power = np.square(backend.to_host(views), dtype=np.float64).sum()
    is_adjoint = abs(np.vdot(image, back) - power) < TOLERANCE * power
    return Answer(back / (image.mean() * 11 * len(image)), bool(is_adjoint))


def descent_probe(curvature: str) -> str:
    return f"descent with {curvature} curvature"


def projection_probe(curvature: str) -> str:
    return f"projection with {curvature} curvature"


def refine_probe(three_d: bool) -> str:
    return f"the {'3-D' if three_d else '2-D'} refining filter"


RADON_PROBE = "the CT projector"
PROBES: dict[str, Callable[[Backend], Answer]] = {
    **{descent_probe(name): partial(_descent, name) for name in CURVATURES["descent"]},
    **{projection_probe(name): partial(_projection, name) for name in CURVATURES["projection"]},
    **{refine_probe(three_d): partial(_refine, three_d) for three_d in (False, True)},
    RADON_PROBE: _radon,
}
