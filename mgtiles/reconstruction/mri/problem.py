"""The problem that k-space poses: from the samples of one coil or several to a slice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.errors import InputError
from mgtiles.reconstruction.iteration import Solution, minimise
from mgtiles.reconstruction.mri import checks
from mgtiles.reconstruction.mri.coils import virtual_coils
from mgtiles.reconstruction.mri.data_term import KspaceFit
from mgtiles.reconstruction.mri.fourier import CoilFourier, MaskedFourier
from mgtiles.reconstruction.mri.noise import coil_covariance, kspace_noise
from mgtiles.reconstruction.mri.plausibility import doubt_maps, doubt_slices, note_on_coils
from mgtiles.reconstruction.mri.sensitivities import (
    SURE_CALIBRATION,
    checked_calibration_region,
    has_calibration_region,
    refitted_maps,
)
from mgtiles.reconstruction.schedule import Options, Sampling
from mgtiles.reconstruction.slices import (
    SOLVER_BYTES_PER_PIXEL,
    Index,
    SliceReader,
    Survey,
    blank_solution,
    digest,
    in_slice,
    refuse_non_finite,
)

TOL = 1e-4
MAX_CYCLES = 500
PATIENCE = 60
COIL_PATIENCE = 40  # the coils fill in much of what the curvature term would have to
REFITS, REFIT_PATIENCE = 3, 10
BYTES_PER_COIL_PIXEL = 100


@dataclass(frozen=True, eq=False)
class MriProblem:
    """Single-coil k-space, as (..., ky, kx)."""

    shape: tuple[int, ...]
    mask: NDArray[np.bool_] | None  # with as many axes as k-space, some perhaps of length 1
    magnitude: bool
    options: Options

    @property
    def data_axes(self) -> tuple[int, ...]:
        return len(self.shape) - 2, len(self.shape) - 1

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.shape[self.data_axes[-2]], self.shape[self.data_axes[-1]]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.magnitude else np.complex64)

    @property
    def solver_bytes(self) -> int:
        return math.prod(self.image_shape) * SOLVER_BYTES_PER_PIXEL

    def describe(self) -> dict[str, Any]:
        return {
            "problem": "mri",
            "shape": list(self.shape),
            "mask": None if self.mask is None else digest(self.mask),
            "magnitude": self.magnitude,
            **asdict(self.options),
        }

    def inspect(self, read: SliceReader, index: Index) -> Any:
        data = read(index)
        if not data.any():
            return None
        masks_differ = self.mask is not None and max(self.mask.shape[:-2], default=1) > 1
        mask = np.isfinite(data) & (data != 0) if masks_differ else self._mask_of(data, index)
        samples = checks.checked_samples(data, mask)
        checks.refuse_uncentred(samples, self.shape)
        checks.refuse_foreign_mask(data, mask)
        note = note_on_coils(samples, read, index, self.shape)
        return kspace_noise(samples), note, doubt_slices(read, index, self.shape[:-2])

    def survey(self, findings: Sequence[Any]) -> Survey:
        if not findings:
            return Survey()
        levels, remarks, doubts = zip(*findings, strict=True)
        notes = [note for note in remarks if note]
        return Survey(
            float(np.median(levels)),
            notes=notes[:1] if 2 * len(notes) >= len(levels) else [],
            warnings=doubts[0],
        )

    def solve(self, backend: Backend, data: Array, survey: Survey, index: Index) -> Solution:
        data = backend.to_host(data)
        mask = self._mask_of(data, index)
        samples = checks.checked_samples(data, mask, index)
        if not samples.any():
            return blank_solution(backend, self.image_shape, self.dtype)
        operator = MaskedFourier(backend, mask)
        sampling = Sampling(survey.sigma, coverage=float(mask.mean()), patience=PATIENCE)
        return self._finished(self._fit(backend, operator, samples, sampling))

    def _mask_of(self, data: NDArray[Any], index: Index) -> NDArray[np.bool_]:
        """Return the (ky, kx) mask of one slice's data."""
        mask = data != 0
        if self.mask is not None:
            last = range(-len(self.data_axes), 0)
            mask = np.moveaxis(np.broadcast_to(self.mask, self.shape), self.data_axes, last)[index]
        return mask.reshape(-1, *self.image_shape).any(axis=0)

    def _fit(
        self, backend: Backend, operator: Any, samples: NDArray[Any], sampling: Sampling
    ) -> Solution:
        samples = samples.astype(np.complex128)
        unit = float(np.linalg.norm(samples) / np.sqrt(samples.size))
        term = KspaceFit(backend, operator, samples / unit)
        sampling = replace(sampling, noise=sampling.noise / unit)
        return minimise(backend, term, sampling, self.options).times(unit)

    def _finished(self, found: Solution) -> Solution:
        return replace(found, image=abs(found.image)) if self.magnitude else found


@dataclass(frozen=True, eq=False)
class CoilProblem(MriProblem):
    """The k-space of several coils. Their maps, if given, follow it along the coil axis."""

    coil_axis: int
    has_maps: bool

    @property
    def data_axes(self) -> tuple[int, ...]:
        return self.coil_axis, *checks.plane_axes(self.shape, self.coil_axis)

    @property
    def solver_bytes(self) -> int:
        samples = self.shape[self.coil_axis] * math.prod(self.image_shape)
        return super().solver_bytes + samples * BYTES_PER_COIL_PIXEL

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"coil_axis": self.coil_axis}

    def inspect(self, read: SliceReader, index: Index) -> Any:
        data = read(index)
        samples, mask, maps = self._split(data, index)
        if not (kspace := data[: len(samples)]).any():
            return None
        strongest = int(np.argmax(np.linalg.norm(np.nan_to_num(kspace), axis=(1, 2))))
        if not has_calibration_region(mask):
            checks.refuse_foreign_mask(kspace[strongest], self._mask_of(kspace, index))
        if not samples.any():
            return None
        checks.refuse_uncentred(samples[strongest])
        counts = [n for axis, n in enumerate(self.shape) if axis not in self.data_axes]
        doubts = doubt_slices(lambda place: read(place)[: len(samples)], index, counts)
        if maps is None and doubts and not has_calibration_region(mask):
            raise InputError(doubts[0])
        if maps is None:
            checked_calibration_region(mask, in_slice(index))
        covariance = coil_covariance(samples, mask)
        doubts += [] if maps is None else doubt_maps(samples, mask, maps, covariance)
        return covariance, doubts

    def survey(self, findings: Sequence[Any]) -> Survey:
        if not findings:
            return Survey()
        covariances, doubts = zip(*findings, strict=True)
        levels = [np.sqrt(np.trace(one).real / len(one)) for one in covariances]
        sigma, mean = float(np.median(levels)), np.mean(covariances, axis=0)
        return Survey(
            sigma,
            covariance=[mean.real.tolist(), mean.imag.tolist()] if sigma else None,
            warnings=[doubt for found in doubts for doubt in found][:1],
        )

    def solve(self, backend: Backend, data: Array, survey: Survey, index: Index) -> Solution:
        samples, mask, maps = self._split(backend.to_host(data), index)
        if not samples.any():
            return blank_solution(backend, self.image_shape, self.dtype)
        covariance = np.eye(len(samples))
        if survey.covariance is not None:
            covariance = np.tensordot([1, 1j], survey.covariance, 1)
        coils = virtual_coils(samples, mask, maps, covariance, survey.sigma, in_slice(index))
        sampling = Sampling(survey.sigma, coverage=float(mask.mean()), patience=COIL_PATIENCE)
        is_rough = maps is None and not has_calibration_region(mask, SURE_CALIBRATION)
        for _ in range(REFITS * is_rough):
            operator = CoilFourier(backend, mask, coils.maps)
            quick = replace(sampling, patience=REFIT_PATIENCE)
            rough = backend.to_host(self._fit(backend, operator, coils.kspace, quick).image)
            coils = replace(coils, maps=refitted_maps(coils.maps, rough, coils.kspace, mask))
        found = self._fit(backend, CoilFourier(backend, mask, coils.maps), coils.kspace, sampling)
        image = found.image * backend.to_device(coils.gain.astype(np.complex64))
        return self._finished(replace(found, image=image))

    def _split(
        self, data: NDArray[Any], index: Index
    ) -> tuple[NDArray[Any], NDArray[np.bool_], NDArray[Any] | None]:
        """Return one slice's (coil, ky, kx) samples, their mask, and the maps if given."""
        kspace, maps = np.split(data, [self.shape[self.coil_axis]])
        refuse_non_finite(maps, "maps", "write 0 outside the object", index)
        if self.has_maps and kspace.any() and not maps.any():
            raise InputError(f"the maps are all zero{in_slice(index)}, and k-space is not")
        mask = self._mask_of(kspace, index) & kspace.any(axis=0)  # all zeros were not measured
        samples = checks.checked_samples(kspace, mask, index).astype(np.complex128)
        return samples, mask, maps.astype(np.complex128) if self.has_maps else None
