"""Parallel-beam CT."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.backends.radon import parallel_beam
from mgtiles.errors import InputTypeError
from mgtiles.reconstruction.ct import checks
from mgtiles.reconstruction.ct.data_term import SinogramFit
from mgtiles.reconstruction.ct.noise import sinogram_noise
from mgtiles.reconstruction.iteration import Solution, minimise
from mgtiles.reconstruction.schedule import Options, Sampling
from mgtiles.reconstruction.slices import blank_solution, digest, refuse_non_finite

TOL = 5e-4
MAX_CYCLES = 1000
COVERAGE = 0.5  # for as many views as bins
HIGHEST_COVERAGE = 0.175
PATIENCE = 700  # for one view: the fewer there are, the more the curvature term has to fill in
PATIENCE_RANGE = (15, 30)


@dataclass(frozen=True, eq=False)
class CtProblem:
    shape: tuple[int, ...]
    angles: NDArray[np.float64]  # degrees
    center: float
    nonnegative: bool
    options: Options
    layout_confirmed: bool  # by the number of angles given

    @property
    def data_axes(self) -> tuple[int, int]:
        return 0, len(self.shape) - 1

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.shape[-1], self.shape[-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def describe(self) -> dict[str, Any]:
        return {
            "problem": "ct",
            "shape": list(self.shape),
            "angles": digest(self.angles),
            "center": self.center,
            "nonnegative": self.nonnegative,
            **asdict(self.options),
        }

    def check(self, data: NDArray[Any]) -> None:
        _check_values(data)
        if not self.layout_confirmed:
            checks.refuse_transposed(data)

    def noise(self, data: NDArray[Any]) -> float:
        _check_values(data)
        return sinogram_noise(data, self.angles, self.center)

    def solve(
        self, backend: Backend, data: Array, sigma: float, index: tuple[int, ...] = ()
    ) -> Solution:
        sinogram = backend.to_host(data)
        _check_values(sinogram, index)
        sinogram = sinogram.astype(np.float64)
        views, bins = sinogram.shape
        unit = float(abs(sinogram).max()) / bins
        if unit == 0:
            return blank_solution(backend, self.image_shape, self.dtype)
        margin = _margin(sinogram, sigma, self.center)
        geometry = parallel_beam(bins + 2 * margin, self.angles, self.center + margin)
        term = SinogramFit(backend, geometry, sinogram / unit, self.nonnegative)
        sampling = Sampling(
            noise=sigma / unit / term.norm,
            coverage=min(COVERAGE * views / bins, HIGHEST_COVERAGE),
            patience=float(np.clip(PATIENCE / views, *PATIENCE_RANGE)),
        )
        found = minimise(backend, term, sampling, self.options)
        inner = slice(margin, margin + bins)
        return replace(found, image=found.image[inner, inner]).times(unit)


def ct_problem(
    shape: tuple[int, ...],
    angles: ArrayLike | None,
    *,
    center: float | None,
    nonnegative: bool,
    curvature: str,
    strength: float,
    tol: float | None,
    max_cycles: int | None,
) -> CtProblem:
    """The problem posed by a sinogram with axes (angle, detector) or (angle, row, detector)."""
    shape = tuple(map(int, shape))
    return CtProblem(
        shape,
        checks.checked_angles(shape, angles),
        checks.checked_center(center, shape[-1]),
        nonnegative,
        Options(curvature, strength, TOL if tol is None else tol, max_cycles or MAX_CYCLES),
        layout_confirmed=angles is not None and shape[0] != shape[-1],
    )


def _margin(sinogram: NDArray[np.float64], sigma: float, center: float) -> int:
    """Pixels to add all round, so that an object wider than the detector has somewhere to go."""
    bins = sinogram.shape[1]
    at_ends = np.mean(sinogram[:, [0, -1]] ** 2) - 2 * sigma**2
    grazing = 4 / bins * np.max(sinogram**2)  # the last chord of a disc that just fits, squared
    return bins // 4 + int(abs(center - bins // 2)) if at_ends > grazing else 0


def _check_values(data: NDArray[Any], index: tuple[int, ...] = ()) -> None:
    if data.dtype.kind not in "biuf":
        raise InputTypeError(
            f"a sinogram holds real numbers, not {data.dtype}: is this MRI k-space?"
        )
    fix = "replace them, say from their neighbours (the logarithm of a dead pixel is infinite)"
    refuse_non_finite(data, "the sinogram", fix, index)
