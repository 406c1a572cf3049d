"""Remove the stripes that uneven detector pixels draw in a sinogram, and that become rings."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

DETAIL_BLUR = 3.0  # bins
STIFFNESS = 300.0  # of the trend under the stripes: it bends over about 25 bins
REWEIGHTINGS = 4
SIGNIFICANCE = 2.0  # standard errors
MIRROR_SIGMAS = 2.5


def remove_stripes(sinogram: NDArray[Any], center: float | None) -> NDArray[Any]:
    """Return (view, bin) line integrals without each bin's own offset.

    A tube about the axis draws stripes too, but the same on both sides. Given `center`, they stay.
    """
    if not np.ptp(sinogram):
        return sinogram
    smooth = ndimage.gaussian_filter1d(sinogram, DETAIL_BLUR, mode="nearest")
    detail, error = _common_detail(sinogram - smooth)
    profile = smooth.mean(axis=0) + detail
    stripes = profile - _trend(profile)
    power = ndimage.uniform_filter1d(stripes**2, 3)
    stripes *= np.maximum(1 - (SIGNIFICANCE * error) ** 2 / (power + 1e-300), 0)
    return sinogram - (stripes if center is None else _unmirrored(stripes, center))


def _common_detail(detail: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the mean over the views and its standard error. Views with edges count less."""
    deviations = detail - np.median(detail, axis=0)
    variances = ndimage.uniform_filter1d(deviations**2, 9)
    weights = 1 / (np.maximum(variances, 0) + np.median(variances) + 1e-12 * np.ptp(detail) ** 2)
    total = weights.sum(axis=0)
    return (weights * detail).sum(axis=0) / total, 1 / np.sqrt(total)


def _trend(profile: NDArray[Any]) -> NDArray[Any]:
    """Return a smoothing spline through `profile` that strong stripes do not pull on."""
    length = len(profile)
    bands, ones = np.zeros((3, length)), np.ones(length - 2)
    bands[2] = np.convolve(ones, [1, 4, 1])
    bands[1, 1:], bands[0, 2:] = np.convolve(ones, [-2, -2]), ones
    trend = ndimage.median_filter(profile, 11, mode="nearest")
    floor = 1e-6 * np.ptp(profile) + 1e-300
    scale = 3 * np.median(abs(np.diff(profile, 2))) / 1.65 + floor
    for _ in range(REWEIGHTINGS):
        weights = 1 / np.hypot(1, (profile - trend) / scale)
        system = STIFFNESS * bands
        system[2] += weights
        trend = linalg.solveh_banded(system, weights * profile)
    return trend


def _unmirrored(stripes: NDArray[Any], center: float) -> NDArray[Any]:
    """Return `stripes`, faded where they are strong and alike on both sides of the axis."""
    bins = np.arange(len(stripes))
    mirrored = np.interp(2 * center - bins, bins, stripes, left=0, right=0)
    shared, own = (ndimage.uniform_filter1d(stripes * other, 9) for other in (mirrored, stripes))
    usual = (MIRROR_SIGMAS * 1.48 * np.median(abs(stripes))) ** 2
    real = (shared > 0.5 * own) & (shared > usual)
    keep = ndimage.uniform_filter1d(ndimage.binary_dilation(real, iterations=8) * 1.0, 5)
    return stripes * (1 - keep)
