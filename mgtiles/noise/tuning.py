"""Choose how hard to smooth each plane, by Stein's unbiased estimate of the error that is left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mgtiles.noise.blocks import HUGE, SIDE, Floats
from mgtiles.noise.estimate import Survey
from mgtiles.noise.model import Conversion

Planes = NDArray[np.float32]
Solve = Callable[[Planes], Planes]

PIXELS = 2**17  # of the first plane; a quarter as many of chroma
STEP = 2**0.5  # between the factors that are tried
NUDGE = 0.3  # of the noise: the size of the probe that measures how closely the result follows
CAUTION = 0.7  # of the way to the estimated best, for white noise: the error is flat near there
# The flattest blocks understate correlated noise, whose strength varies from place to place.
LUMINANCE_EXCESS, CHROMA_EXCESS = 1.2, 1.6


def tune(found: Survey, solve: Solve) -> Survey:
    """`found`, with the noise levels at which `solve` leaves the least error in the sample.

    `solve` denoises a batch of planes at a strength of 1. Only the groups in `found.subjects`
    are tuned.
    """
    with np.errstate(all="ignore"):
        conversions = tuple(
            _tuned(item, found.subjects[item.channels], solve)
            if item.channels in found.subjects
            else item
            for item in found.model.conversions
        )
    return replace(found, model=replace(found.model, conversions=conversions))


def _tuned(conversion: Conversion, raw: Floats, solve: Solve) -> Conversion:
    """`conversion` at the best levels for the windows `raw`. Only white noise keeps its ratios."""
    present = np.abs(raw).max(axis=1, keepdims=True) < HUGE
    encoded = conversion.encode(raw)
    np.copyto(encoded, np.nan, where=~present)
    spectra = conversion.spectrum().astype(float)
    weights = _weights(conversion, encoded[:, 0])
    if not conversion.spectra:
        factor = _best_factor(encoded[:, 0], spectra[0], weights, solve, range(5)) ** CAUTION
        return conversion.rescaled([factor] * len(spectra))
    excess = LUMINANCE_EXCESS if conversion.curve else 1
    first = _best_factor(encoded[:, 0], excess * spectra[0], weights, solve, range(-2, 2))
    factors, weights = [first], present[:, 0].astype(float)
    for number, spectrum in enumerate(spectra[1:], start=1):
        # Chroma is smoother than luminance. Where a camera has blurred it, its noise is
        # coarser than a block shows.
        blurred = _sharpness(spectrum) < _sharpness(spectra[0]) / 2
        least = (2 if blurred else 1) * first * conversion.levels[0] / conversion.levels[number]
        planes = encoded[:, number] / np.float32(least)
        spectrum = CHROMA_EXCESS * spectrum / least**2
        factors.append(
            least * _best_factor(planes, spectrum, weights, solve, range(2), PIXELS // 4)
        )
    return conversion.rescaled(factors)


def _sharpness(spectrum: Floats) -> float:
    """The power at about half the finest frequency, over that at the coarsest."""
    return float(
        (spectrum[0, 3:5].sum() + spectrum[3:5, 0].sum()) / (spectrum[0, 1] + spectrum[1, 0])
    )


def _weights(conversion: Conversion, planes: Planes) -> Floats:
    """How much an error in each pixel of the first plane counts in stored units."""
    return np.nan_to_num(conversion.stretch(_box_mean(planes)) ** 2)


def _box_mean(planes: Planes) -> Floats:
    """Each pixel replaced by the mean of its 4 x 4 square."""
    _, height, width = planes.shape
    starts = [np.arange(0, size, 4) for size in (height, width)]
    present = ~np.isnan(planes)
    sums, counts = (
        np.add.reduceat(np.add.reduceat(values, starts[0], axis=1), starts[1], axis=2)
        for values in (np.where(present, planes, 0), present.astype(np.float32))
    )
    means = (sums / counts).repeat(4, axis=1).repeat(4, axis=2)[:, :height, :width]
    return np.where(present, means, np.nan)


def _best_factor(
    planes: Planes,
    spectrum: Floats,
    weights: Floats,
    solve: Solve,
    steps: range,
    pixels: int = PIXELS,
) -> float:
    """Climb from a factor of 1 while the estimated error falls, and end on a parabola's vertex."""
    totals = weights.sum(axis=(1, 2))
    if not totals.any():
        return 1.0
    # Windows are drawn in proportion to their weight, and then count equally.
    count = max(pixels // planes[0].size, 1)
    drawn = np.searchsorted(np.cumsum(totals), (np.arange(count) + 0.5) / count * totals.sum())
    chosen, times = np.unique(drawn, return_counts=True)
    planes, weights = planes[chosen], weights[chosen] * (times / totals[chosen])[:, None, None]
    probe = _noise_like(spectrum, planes.shape)
    both = np.concatenate([planes, planes + NUDGE * probe])

    @cache
    def error(step: int) -> float:
        factor = np.float32(STEP**step)
        solved, nudged = np.split(solve(both / factor) * factor, 2)
        return float(
            np.nansum(weights * ((solved - planes) ** 2 + 2 / NUDGE * probe * (nudged - solved)))
        )

    best = 1 if error(1) < error(0) else 0
    direction = 1 if best else -1
    while best + direction in steps and error(best + direction) < error(best):
        best += direction
    if best in (steps[0], steps[-1]):
        return float(STEP**best)
    below, at, above = (error(best + step) for step in (-1, 0, 1))
    return float(STEP ** (best + (below - above) / (2 * (below + above - 2 * at) + 1e-30)))


def _noise_like(spectrum: Floats, shape: tuple[int, ...]) -> Planes:
    """Gaussian noise whose blocks have about this (8, 8) spectrum, and the same every time."""
    # NumPy promises this generator's sequence across versions.
    white = np.random.RandomState(0).standard_normal(shape)
    if (spectrum == spectrum[0, 0]).all():
        return np.asarray(white * np.sqrt(spectrum[0, 0]), np.float32)
    centres = (np.arange(SIDE) + 0.5) / (2 * SIDE)  # of the band that each coefficient covers
    down, across = (
        np.array([np.interp(np.abs(waves), centres, row) for row in np.eye(SIDE)])
        for waves in (np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[2]))
    )
    amplitude = np.sqrt(down.T @ spectrum @ across)
    return np.fft.irfft2(np.fft.rfft2(white) * amplitude, shape[1:]).astype(np.float32)
