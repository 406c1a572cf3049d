"""One slice's line integrals, and how far each can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mgtiles.reconstruction.ct.noise import photon_noise

NOISY_RAY = 3.0  # times the usual noise level in the object's shadow
STARVED_NOISE = 0.35  # of a line integral, with 8 photons
STARVED_RATIO = 6.0  # times the noise level in the open beam
STARVED_RIM = 2  # bins
METAL_WIDTH = 15  # bins about a noisy ray, in which a steep bend is taken for the rim of metal
STEEP_BEND = 1.5  # a second difference that pixels of the detector's size cannot follow
STEEP_SLACK = 0.25  # of that difference
WIDEST_SAMPLE = 4.0  # times the detector: beyond it, the shadow is too flat to tell


@dataclass(frozen=True)
class Sinogram:
    values: NDArray[np.float64]  # (view, bin)
    # How far below and above its value each ray may truly lie, if any is in doubt.
    slack: tuple[NDArray[Any], NDArray[Any]] | None = None
    filled: float = 0.0  # the share that was not measured; at 1, the values are all zero
    sigma: float | None = None  # the noise level of the other rays, if some are far noisier


def with_slack(values: NDArray[Any], bad: NDArray[np.bool_]) -> Sinogram:
    """Free the `bad` rays, and loosen the noisy or steep ones at metal, which would draw streaks.

    Where hardly a photon got through, all that is known is a least value.
    """
    noise = photon_noise(values)
    starved = noise > max(STARVED_NOISE, STARVED_RATIO * noise.min())
    shadow = noise[~starved & (values >= min(np.quantile(values[~starved], 0.9) / 2, 1))]
    usual = float(np.median(shadow if shadow.size else noise))
    is_noisy = noise > NOISY_RAY * usual
    bends = abs(ndimage.correlate1d(values, [1, -2, 1], mode="nearest"))
    bends *= (bends > STEEP_BEND) & ndimage.maximum_filter1d(is_noisy, METAL_WIDTH)
    slack = noise * is_noisy + STEEP_SLACK * ndimage.maximum_filter1d(bends, 5)
    if not (slack.any() or bad.any()):
        return Sinogram(values)
    run = np.ones((1, 3))
    opaque = starved | ndimage.binary_opening(bad & ~bad.all(axis=0), run)
    free = bad | ndimage.binary_dilation(opaque, run, iterations=STARVED_RIM)
    start = values if free.all() else filled_in(values, free)
    below = above = np.where(free, np.inf, slack)
    if starved.any(axis=1).mean() > 0.5:  # else the other views show it, or it is a fault
        deep = ndimage.binary_erosion(opaque, run) & starved
        below = np.where(deep, start - values[starved].min() + 1, above)
    share = float((bad | starved).mean())
    return Sinogram(start, (below, above), share, usual if slack.mean() > usual / 10 else None)


def filled_in(sinogram: NDArray[Any], bad: NDArray[np.bool_]) -> NDArray[Any]:
    """Interpolate along the detector, and between views where a whole view is lost."""
    filled, lost = np.where(bad, 0, sinogram), bad.all(axis=1)
    views, bins = map(np.arange, bad.shape)
    for view in np.flatnonzero(bad.any(axis=1) & ~lost):
        good = ~bad[view]
        filled[view, ~good] = np.interp(bins[~good], bins[good], filled[view, good])
    if lost.any():
        for column in filled.T:
            column[lost] = np.interp(views[lost], views[~lost], column[~lost])
    return filled


def is_wide(values: NDArray[np.float64], sigma: float) -> bool:
    """Return whether the object reaches beyond the detector's ends."""
    at_ends = np.mean(values[:, [0, -1]] ** 2) - 2 * sigma**2
    grazing = 4 / values.shape[1] * np.max(values**2)  # a fitting disc's last chord, squared
    return bool(at_ends > grazing)


def outer_shadow(values: NDArray[np.float64], center: float, radius: float) -> NDArray[Any]:
    """Return, for each bin, the line integral of what lies further than `radius` from the axis.

    The sample is taken as the uniform cylinder that best fits the mean view.
    """
    profile, squares = values.mean(axis=0), (np.arange(values.shape[1]) - center) ** 2
    deep = profile > profile.max() / 3
    if deep.sum() < len(deep) / 2:
        return np.zeros(len(profile))
    slope, height = np.polyfit(squares[deep], profile[deep] ** 2, 1)
    if slope >= 0:  # hollow, or denser outside
        return np.zeros(len(profile))
    outer = min(np.sqrt(-height / slope), WIDEST_SAMPLE * len(profile) / 2)
    whole, inner = (np.sqrt(np.maximum(r**2 - squares, 0)) for r in (outer, min(outer, radius)))
    return np.sqrt(height) / outer * (whole - inner)
