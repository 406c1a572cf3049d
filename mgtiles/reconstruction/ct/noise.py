"""Estimate the noise level of one sinogram."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

DIFFERENCE_ORDER = 4
MOMENTS = 24
FEWEST_REDUNDANCIES = 30  # below this the moments' estimate scatters by more than an eighth


def sinogram_noise(sinogram: NDArray[Any], degrees: NDArray[Any], center: float) -> float:
    """Return the noise level: the smaller of two estimates that the object can only push up.

    Edges in the object pass for noise in the first; a drifting beam, a misplaced axis or an object
    wider than the detector does in the second. Both are mean squares, not medians: errors that
    sit on a few bins, as at sharp edges, would otherwise be fitted and come out as streaks.
    """
    sinogram = sinogram.astype(np.float64)
    return min(roughness(sinogram), _inconsistency(sinogram, degrees, center))


def photon_noise(values: NDArray[Any]) -> NDArray[Any]:
    """Return each ray's noise level, which grows as fewer photons get through."""
    middle = ndimage.median_filter(values, 3, mode="mirror", axes=(1,))
    growth = np.exp(np.clip(middle, -20, 20) / 2)
    bends = abs(np.diff(values, 2)) / growth[:, 1:-1]
    return growth * np.median(bends) / 1.65  # the median of |a - 2b + c| for noise of level 1


def shadow_noise_ratio(sinogram: NDArray[Any]) -> float:
    """Return how much stronger photon noise is in the object's shadow than over the detector."""
    shadow, variance = np.maximum(sinogram, 0), np.exp(sinogram - sinogram.max())
    if not shadow.any():
        return 1.0
    return float(np.sqrt(np.average(variance, weights=shadow) / variance.mean()))


def roughness(sinogram: NDArray[np.float64]) -> float:
    """Return the noise level that would explain all the finest detail along the detector."""
    differences = np.abs(np.diff(sinogram, DIFFERENCE_ORDER, axis=1))
    differences = differences[differences > 0]  # padding and clipped air say nothing of the noise
    if not differences.size:
        return 0.0
    gain = np.linalg.norm(np.poly(np.ones(DIFFERENCE_ORDER)))
    return float(np.sqrt(np.mean(differences**2)) / gain)


def _inconsistency(sinogram: NDArray[np.float64], degrees: NDArray[Any], center: float) -> float:
    """Return how far the data are from the Helgason-Ludwig conditions, which every object meets.

    The views' moment of degree k is a trigonometric polynomial of degree k in the angle.
    """
    views, bins = sinogram.shape
    offsets = np.arange(bins) - center
    angles = np.deg2rad(degrees)[:, None]
    squares, redundancies = 0.0, 0
    for degree in range(min(MOMENTS, views - 1, bins // 4)):
        weights = np.polynomial.Legendre.basis(degree)(offsets / np.abs(offsets).max())
        moments = sinogram @ (weights / np.linalg.norm(weights))
        turns = angles * np.arange(degree, -1, -2)
        basis = np.hstack([np.cos(turns), np.sin(turns)])
        coefficients, _, rank, _ = np.linalg.lstsq(basis, moments)
        squares += np.sum((moments - basis @ coefficients) ** 2)
        redundancies += views - int(rank)
    return float(np.sqrt(squares / redundancies)) if redundancies >= FEWEST_REDUNDANCIES else np.inf
