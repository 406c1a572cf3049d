"""Turn the k-space of several coils into a problem for one image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.reconstruction.mri.sensitivities import (
    checked_calibration_region,
    estimate_maps,
    normalised,
)

MOST_VIRTUAL_COILS = 16
LOST_POWER = 1e-3  # the share of the signal's power that compressing the coils may lose


@dataclass(frozen=True)
class VirtualCoils:
    """Mixtures of the real coils whose noise is white."""

    kspace: NDArray[Any]  # (coil, ky, kx)
    maps: NDArray[np.complex64]  # of norm 1 or 0 at each pixel
    to_real: NDArray[Any] | None = None  # for estimated maps: (real coil, virtual coil)
    given_norm: NDArray[Any] | None = None  # for given maps: their norm once whitened

    @property
    def gain(self) -> NDArray[Any]:
        """What turns the image that these maps see into the user's image."""
        if self.given_norm is not None:
            return 1 / np.where(self.given_norm > 0, self.given_norm, np.inf)
        assert self.to_real is not None
        real_maps = _mixed(self.to_real, self.maps)
        return np.linalg.norm(real_maps, axis=0) * np.exp(1j * np.angle(real_maps[0]))


def virtual_coils(
    kspace: NDArray[Any],
    mask: NDArray[np.bool_],
    maps: NDArray[Any] | None,
    covariance: NDArray[Any],
    sigma: float,
    where: str = "",
) -> VirtualCoils:
    """Whiten and compress the coils, and estimate their maps unless those are given.

    `covariance` is that of the coils' noise, at any scale, and `sigma` its level over all coils.
    """
    levels, axes = np.linalg.eigh(covariance / np.trace(covariance).real * len(covariance))
    whiten, unwhiten = (axes / np.sqrt(levels)).conj().T, axes * np.sqrt(levels)
    if maps is not None:
        basis = _principal_coils(_mixed(whiten, maps), noise_power=0)
        mix = basis.conj().T @ whiten
        unit_maps, norm = normalised(_mixed(mix, maps))
        return VirtualCoils(_mixed(mix, kspace), unit_maps, given_norm=norm)
    region = (slice(None), *checked_calibration_region(mask, where))
    basis = _principal_coils(_mixed(whiten, kspace[region]), 2 * sigma**2)
    mixed = _mixed(basis.conj().T @ whiten, kspace)
    unit_maps = estimate_maps(mixed[region], (mask.shape[0], mask.shape[1]), sigma)
    return VirtualCoils(mixed, unit_maps, to_real=(unwhiten @ basis)[kspace.any(axis=(1, 2))])


def _mixed(weights: NDArray[Any], coils: NDArray[Any]) -> NDArray[Any]:
    return np.tensordot(weights, coils, 1)


def _principal_coils(values: NDArray[Any], noise_power: float) -> NDArray[Any]:
    """Return the (coil, virtual coil) basis that holds nearly all the signal, strongest first."""
    flat = values.reshape(len(values), -1)
    powers, basis = np.linalg.eigh(flat @ flat.conj().T / flat.shape[1])
    weakest_first = np.cumsum(np.maximum(powers - noise_power, 0))
    count = int((weakest_first >= LOST_POWER * weakest_first[-1]).sum())
    return basis[:, ::-1][:, : min(count, MOST_VIRTUAL_COILS)]
