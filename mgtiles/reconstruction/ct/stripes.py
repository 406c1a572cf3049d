"""Remove the stripes that uneven detector pixels draw in a sinogram, and that become rings.

A stripe is the same in every part of the scan, while the object's detail moves. So each band of
detail is averaged over the views, and that mean is taken off where it is too large for chance.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

BLURS = (0.8, 2.0, 5.0)  # bins: the borders of the bands
SECTORS = 8  # of the scan, whose disagreement measures chance
SIGNIFICANCE = 2.0  # standard errors
STRONGEST_FAINT = 8.0  # times the usual power of the stripes: the rest is the object's
LONE_WIDTH = 8  # bins, for a strong stripe
LONE_STRENGTH = 8.0  # times the median jump between bins
MIRROR_LIKENESS = 0.8  # detail that agrees so well on both sides of the axis is the object's
MIRROR_POWER = 6.0  # and so is detail that is this much stronger than usual on both


def remove_stripes(sinogram: NDArray[Any], center: float) -> NDArray[Any]:
    """Return (view, bin) line integrals without each bin's own offset.

    A tube about the axis draws stripes too, but the same on both sides. Those stay.
    """
    scale = np.ptp(sinogram)
    if not scale or len(sinogram) < SECTORS:
        return sinogram
    stripes = _lone_stripes(sinogram / scale, center)
    rest, white_power = sinogram / scale - stripes, None
    impulse = np.eye(1, 101, 50)
    for blur, band, response in zip(BLURS, _bands(rest), _bands(impulse), strict=True):
        mean, chance = _common_part(band, blur)
        power, share = _nearby(mean**2, blur) + 1e-20, np.sum(response**2)
        if white_power is None:  # the finest band holds the least of the object
            white_power = max(np.median(power - chance), 0) / share
        gain = np.maximum(1 - SIGNIFICANCE**2 * chance / power, 0)
        gain *= np.minimum(STRONGEST_FAINT * white_power * share / power, 1)
        stripes += mean * gain * (1 - _is_concentric(mean, power, blur, center))
    return sinogram - scale * stripes


def _lone_stripes(sinogram: NDArray[Any], center: float) -> NDArray[Any]:
    """Return the offsets between a jump that most views share and a jump back. An edge has one."""
    slopes = np.diff(sinogram, prepend=sinogram[:, :1])
    excess = slopes - ndimage.median_filter(slopes, 5, mode="mirror", axes=(1,))
    sectors = np.stack([np.median(part, axis=0) for part in np.array_split(excess, SECTORS)])
    jumps = np.median(sectors, axis=0)
    is_steady = (abs(sectors - jumps) < abs(jumps) / 2).mean(axis=0) > 0.7
    jumps *= is_steady & (abs(jumps) > LONE_STRENGTH * np.median(abs(jumps)))
    stripes, end = np.zeros(len(jumps)), 0
    for start in np.flatnonzero(jumps):
        heights = np.cumsum(jumps[start : start + LONE_WIDTH + 1])
        returns = np.flatnonzero(abs(heights) < np.maximum.accumulate(abs(heights)) / 3)
        if start > end and len(returns):
            end = start + returns[0]
            stripes[start:end] = heights[: returns[0]] - heights[returns[0]] / 2
    twins = ndimage.maximum_filter1d(abs(_mirrored(jumps, center)), 5)
    return np.where(twins > abs(stripes) / 3, 0, stripes)


def _bands(sinogram: NDArray[Any]) -> list[NDArray[Any]]:
    blurred = [ndimage.gaussian_filter1d(sinogram, blur, mode="nearest") for blur in BLURS]
    return [finer - coarser for finer, coarser in pairwise([sinogram, *blurred])]


def _common_part(band: NDArray[Any], blur: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the mean over the views, in which those with edges count less, and its variance."""
    variances = _nearby((band - np.median(band, axis=0)) ** 2, blur)
    weights = 1 / (variances + np.median(variances) + 1e-20)
    weights /= weights.sum(axis=0)
    mean = (weights * band).sum(axis=0)
    deviations = np.add.reduceat(weights * (band - mean), np.arange(SECTORS) * len(band) // SECTORS)
    return mean, _nearby((deviations**2).sum(axis=0), blur)


def _is_concentric(
    mean: NDArray[Any], power: NDArray[Any], blur: float, center: float
) -> NDArray[Any]:
    """Return 1 where the detail has a twin across the axis, fading to 0 away from there."""
    twin, twin_power = _mirrored(mean, center), _mirrored(power, center)
    is_alike = _nearby(mean * twin, blur) > MIRROR_LIKENESS * np.maximum(power, twin_power)
    least = np.maximum(MIRROR_POWER * np.median(power), power / 20)
    found = is_alike | (np.minimum(power, twin_power) > least)
    return _nearby(ndimage.binary_dilation(found, iterations=4) * 1.0, blur)


def _nearby(values: NDArray[Any], blur: float) -> NDArray[Any]:
    return ndimage.gaussian_filter1d(values, 2 + 2 * blur)


def _mirrored(profile: NDArray[Any], center: float) -> NDArray[Any]:
    bins = np.arange(len(profile))
    return np.interp(2 * center - bins, bins, profile, left=0, right=0)
