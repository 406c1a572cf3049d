"""Single-coil MRI on a Cartesian grid."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.errors import InputTypeError
from mgtiles.reconstruction.iteration import Solution, minimise
from mgtiles.reconstruction.mri import checks
from mgtiles.reconstruction.mri.data_term import KspaceFit
from mgtiles.reconstruction.mri.noise import kspace_noise
from mgtiles.reconstruction.schedule import Options, Sampling
from mgtiles.reconstruction.slices import blank_solution, digest, refuse_non_finite

TOL = 1e-4
MAX_CYCLES = 500
PATIENCE = 60


@dataclass(frozen=True, eq=False)
class MriProblem:
    shape: tuple[int, ...]
    mask: NDArray[np.bool_] | None  # with as many axes as k-space, some perhaps of length 1
    magnitude: bool
    options: Options

    @property
    def data_axes(self) -> tuple[int, int]:
        return len(self.shape) - 2, len(self.shape) - 1

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.shape[-2], self.shape[-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.magnitude else np.complex64)

    def describe(self) -> dict[str, Any]:
        return {
            "problem": "mri",
            "shape": list(self.shape),
            "mask": None if self.mask is None else digest(self.mask),
            "magnitude": self.magnitude,
            **asdict(self.options),
        }

    def check(self, data: NDArray[Any]) -> None:
        samples, mask = self._samples(data, None)
        checks.refuse_uncentred(samples)
        checks.refuse_foreign_mask(data, mask)

    def noise(self, data: NDArray[Any]) -> float:
        return kspace_noise(self._samples(data, None)[0])

    def solve(
        self, backend: Backend, data: Array, sigma: float, index: tuple[int, ...] = ()
    ) -> Solution:
        samples, mask = self._samples(backend.to_host(data), index)
        unit = checks.root_mean_square(samples)
        if unit == 0:
            return blank_solution(backend, self.image_shape, self.dtype)
        term = KspaceFit(backend, samples.astype(np.complex128) / unit, mask)
        sampling = Sampling(noise=sigma / unit, coverage=float(mask.mean()), patience=PATIENCE)
        found = minimise(backend, term, sampling, self.options).times(unit)
        return replace(found, image=abs(found.image)) if self.magnitude else found

    def _samples(
        self, data: NDArray[Any], index: tuple[int, ...] | None
    ) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The slice with zeros where it was not sampled, and its mask.

        Where the masks differ and the index is not known, the slice's own values tell its mask.
        """
        if data.dtype.kind != "c":
            raise InputTypeError(
                f"k-space must be complex, not {data.dtype}: if its real and imaginary parts are "
                "stored apart, pass real + 1j * imaginary"
            )
        if self.mask is None:
            mask = data != 0
        elif index is not None:
            mask = np.broadcast_to(self.mask, self.shape)[index]
        elif max(self.mask.shape[:-2], default=1) == 1:
            mask = np.broadcast_to(self.mask.reshape(self.mask.shape[-2:]), data.shape)
        else:
            mask = np.isfinite(data) & (data != 0)
        samples = np.where(mask, data, 0)
        refuse_non_finite(samples, "k-space", "leave them out of the mask", index or ())
        return samples, np.array(mask)


def mri_problem(
    shape: tuple[int, ...],
    mask: ArrayLike | None,
    *,
    magnitude: bool,
    curvature: str,
    strength: float,
    tol: float | None,
    max_cycles: int | None,
) -> MriProblem:
    """The problem posed by centred k-space with axes (..., ky, kx)."""
    shape = checks.checked_shape(tuple(map(int, shape)))
    return MriProblem(
        shape,
        None if mask is None else checks.checked_mask(mask, shape),
        magnitude,
        Options(curvature, strength, TOL if tol is None else tol, max_cycles or MAX_CYCLES),
    )
