"""Remove the stripes that uneven detector pixels draw in a sinogram, and that become rings.

A stripe is the same in every part of the scan, while the object's detail moves. So each band of
detail is averaged over the views, and that mean is taken off where it is too large for chance.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

BLURS = (0.8, 2.0, 5.0)  # bins: the borders of the bands
SECTORS = 8  # of the scan, whose disagreement measures chance
SIGNIFICANCE = 2.0  # standard errors
LONE_WIDTH = 11  # bins: a strong stripe up to half as wide stands out from their median
LONE_SIGNIFICANCE = 3.0  # times its own scatter between the views
MIRROR_LIKENESS = 0.8  # detail that agrees so well on both sides of the axis is the object's
MIRROR_POWER = 6.0  # and so is detail that is this much stronger than usual on both


def remove_stripes(sinogram: NDArray[Any], center: float | None) -> NDArray[Any]:
    """Return (view, bin) line integrals without each bin's own offset.

    A tube about the axis draws stripes too, but the same on both sides. Given `center`, they stay.
    """
    scale = np.ptp(sinogram)
    if not scale or len(sinogram) < SECTORS:
        return sinogram
    stripes = _lone_stripes(sinogram / scale, center)
    rest = finer = sinogram / scale - stripes
    for blur in BLURS:
        coarser = ndimage.gaussian_filter1d(rest, blur, mode="nearest")
        stripes += _faint_stripes(finer - coarser, blur, center)
        finer = coarser
    return sinogram - scale * stripes


def _lone_stripes(sinogram: NDArray[Any], center: float | None) -> NDArray[Any]:
    excess = sinogram - ndimage.median_filter(sinogram, LONE_WIDTH, mode="mirror", axes=(1,))
    offsets = np.median(excess, axis=0)
    scatter = 1.48 * np.median(abs(excess - offsets), axis=0)
    stripes = np.where(abs(offsets) > LONE_SIGNIFICANCE * scatter, offsets, 0)
    twins = ndimage.maximum_filter1d(abs(_mirrored(offsets, center)), 5)
    return np.where(twins > abs(offsets) / 5, 0, stripes)


def _faint_stripes(band: NDArray[Any], blur: float, center: float | None) -> NDArray[Any]:
    def nearby(values: NDArray[Any]) -> NDArray[Any]:
        return ndimage.gaussian_filter1d(values, 2 + 2 * blur)

    # Views in which an edge passes count less.
    variances = nearby((band - np.median(band, axis=0)) ** 2)
    weights = 1 / (variances + np.median(variances) + 1e-20)
    weights /= weights.sum(axis=0)
    mean = (weights * band).sum(axis=0)
    starts = np.arange(SECTORS) * len(band) // SECTORS
    deviations = np.add.reduceat(weights * (band - mean), starts)
    chance, power = nearby((deviations**2).sum(axis=0)), nearby(mean**2) + 1e-20
    gain = np.maximum(1 - SIGNIFICANCE**2 * chance / power, 0)
    twin, twin_power = _mirrored(mean, center), _mirrored(power, center)
    is_alike = nearby(mean * twin) > MIRROR_LIKENESS * np.maximum(power, twin_power)
    stands_out = np.minimum(power, twin_power) > np.maximum(
        MIRROR_POWER * np.median(power), power / 20
    )
    is_real = ndimage.binary_dilation(is_alike | stands_out, iterations=4)
    return gain * mean * (1 - nearby(is_real * 1.0))


def _mirrored(profile: NDArray[Any], center: float | None) -> NDArray[Any]:
    bins = np.arange(len(profile))
    if center is None:
        return np.zeros(len(profile))
    return np.interp(2 * center - bins, bins, profile, left=0, right=0)
