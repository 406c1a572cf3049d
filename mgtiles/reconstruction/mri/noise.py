"""Estimate the noise in one slice of k-space."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

QUIETEST_COIL = 0.1  # of the mean level: whitening would blow up a coil that is dead or doubled
RINGS = 12
SPECTRAL_DECAY = 3.5  # edges give 3; erring high keeps the fit from finding no floor at all


def kspace_noise(kspace: NDArray[Any]) -> float:
    """Return the noise level of the real or the imaginary part, from the non-zero samples.

    It is the smaller of two estimates: sharp edges push up the first, and aliasing the second.
    """
    kspace = kspace.astype(np.complex128)
    return min(_spectral_floor(kspace), _quiet_level(kspace)) if kspace.any() else 0.0


def coil_covariance(kspace: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[np.complex128]:
    """Return the covariance of the noise in (coil, ky, kx), for its real or its imaginary part.

    The outer samples give the principal directions. They hold signal too, so the level along each
    direction is estimated as for a single coil.
    """
    kspace = kspace.astype(np.complex128)
    rows, columns = map(_frequencies, mask.shape)
    radii = np.hypot(rows[:, None], columns)
    outer = kspace[:, mask & (radii >= np.median(radii[mask]))]
    directions = np.linalg.eigh(outer @ outer.conj().T)[1]
    levels = np.array([kspace_noise(np.tensordot(d.conj(), kspace, 1)) for d in directions.T])
    levels = np.maximum(levels, QUIETEST_COIL * np.sqrt(np.mean(levels**2)))
    return (directions * levels**2) @ directions.conj().T


def _quiet_level(kspace: NDArray[np.complex128]) -> float:
    """Return the noise level from the lower quartile of the zero-filled image's finest detail."""
    rows, columns = (np.sin(np.pi * _frequencies(length)) ** 2 for length in kspace.shape)
    levels = [np.inf]
    for high_pass in (rows[:, None], columns):  # whole lines alias along one axis only
        gain = np.mean(high_pass**2 * (kspace != 0))
        if gain:
            power = np.abs(np.fft.ifft2(high_pass * kspace, norm="ortho")) ** 2
            levels.append(np.sqrt(np.quantile(power, 0.25) / (-2 * np.log(0.75) * gain)))
    return float(min(levels))


def _frequencies(length: int) -> NDArray[Any]:
    return np.fft.fftshift(np.fft.fftfreq(length))


def _spectral_floor(kspace: NDArray[np.complex128]) -> float:
    """Return the level that, added to a power law, best fits the power in rings of k-space."""
    rows, columns = map(_frequencies, kspace.shape)
    measured = kspace != 0
    radii = np.hypot(rows[:, None], columns)[measured]
    outer = np.argsort(radii, kind="stable")[len(radii) // 4 + 1 :]
    if len(outer) < RINGS:
        return 0.0
    power = np.abs(kspace[measured]) ** 2
    rings = np.array_split(outer, RINGS)
    # The squared modulus of complex noise is exponential, with median 2 ln 2 sigma^2.
    observed = np.log([np.median(power[ring]) / (2 * np.log(2)) for ring in rings])
    radius = np.array([np.median(radii[ring]) for ring in rings])
    floor_share = np.linspace(0, 1, 201)[:, None] ** 2  # of the power in the last ring
    models = floor_share + (1 - floor_share) * (radius / radius[-1]) ** -SPECTRAL_DECAY
    misfits = observed - np.log(models)
    best = misfits.var(axis=1).argmin()
    return float(np.sqrt(floor_share[best, 0] * np.exp(misfits[best].mean())))
