"""The spectra of blocks, and the level of white noise in them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mgtiles.noise.blocks import CLIP_MARGIN, SIDE, Floats, Indices, Mask
from mgtiles.noise.quantiles import chi_square, median, quantile


def _basis(side: int) -> Floats:
    """The 2-D DCT, with a straight ramp for the first cosine: slopes then leak into no other."""
    position = (np.arange(side) + 0.5) / side
    waves = np.cos(np.pi * np.outer(position, np.arange(side)))
    waves[:, 1] = 0.5 - position
    rows = np.linalg.qr(waves)[0].T
    return np.kron(rows, rows).astype(np.float64)


BASIS, QUARTER_BASIS = _basis(SIDE), _basis(SIDE // 2)
# Rings of spatial frequency, in half cycles per block. Ring 0 is the block's mean.
RING = np.digitize(np.hypot(*np.divmod(np.arange(SIDE**2), SIDE)), [0.5, 1.2, 2.5, 4.2, 6.2, 8])
SLOPE, COARSE, MIDDLE, FINE, FINER, FINEST = range(1, 7)
LOW = (RING >= SLOPE) & (RING <= MIDDLE)
HIGH = RING >= FINER
LOW_TERMS, HIGH_TERMS = int(LOW.sum()), int(HIGH.sum())
BAND_MEANS = np.array([LOW / LOW_TERMS, HIGH / HIGH_TERMS])

FLATTEST = 0.15
MIN_BLOCKS = 32


@dataclass(frozen=True)
class Spectra:
    """The power spectrum of each of some blocks, which lie along the last axis."""

    pixels: Floats
    means: Floats
    power: Floats
    low: Floats  # mean power where the picture shows
    high: Floats  # mean power where little but noise does

    @classmethod
    def of(cls, pixels: Floats) -> Spectra:
        power = BASIS @ pixels
        means = power[0] * BASIS[0, 0]
        np.square(power, out=power)
        low, high = BAND_MEANS @ power
        return cls(pixels, means, power, low, high)

    def unclipped(self, among: Mask, limits: tuple[float, float]) -> Mask:
        """The blocks of `among` that are clear of the clipping `limits`, or else the clearest."""
        if limits == (-np.inf, np.inf):
            return among
        headroom = np.minimum(self.means - limits[0], limits[1] - self.means)
        deviation = quantile(np.maximum(self.low, self.high)[among], 0.15) ** 0.5
        ordered = np.sort(headroom[among])
        margin = min(CLIP_MARGIN * deviation, ordered[int(0.7 * (ordered.size - 1))])
        return among & (headroom >= margin)


def lowest(values: Floats, share: float) -> Indices:
    """The indices of the lowest `share` of `values`, or more if those are too few."""
    count = max(int(share * values.size), min(MIN_BLOCKS, (values.size + 1) // 2))
    return values.argpartition(count - 1)[:count]


def white_level(spectra: Spectra, among: Mask) -> float:
    """The level of white noise, from the high frequencies of blocks with little at low ones."""
    flattest = among.nonzero()[0][lowest(spectra.low[among], FLATTEST)]
    floor = _high_power(spectra, flattest)
    bare = (among & (spectra.low < floor)).nonzero()[0]  # as flat as noise alone would be
    if bare.size > flattest.size:
        floor = _high_power(spectra, bare)
    if spectra.low[flattest].sum() > 2 * floor * flattest.size:
        floor = min(floor, _variance_in_quarters(spectra.pixels[:, among]))
    # Where the level varies, the flattest blocks are merely the quietest.
    usual = usual_level(spectra, among, 0.22)
    return usual if usual**2 > 1.3 * floor else math.sqrt(floor)


def _high_power(spectra: Spectra, blocks: Indices) -> float:
    weights = np.zeros(spectra.low.size)
    weights[blocks] = 1 / blocks.size
    by_frequency = (spectra.power @ weights)[HIGH]
    # A fine regular pattern stands out at a few frequencies.
    ceiling = median(by_frequency) * chi_square(0.999, blocks.size)
    return float(np.minimum(by_frequency, ceiling).sum()) / HIGH_TERMS


def _variance_in_quarters(pixels: Floats) -> float:
    """The noise's variance in 4 x 4 blocks, which fit between the strokes of print."""
    half = SIDE // 2
    quarters = pixels.reshape(2, half, 2, half, -1).transpose(1, 3, 0, 2, 4).reshape(half**2, -1)
    power = (QUARTER_BASIS @ (quarters - quarters[0]))[1:] ** 2
    high = np.add(*np.divmod(np.arange(1, half**2), half)) >= half
    flattest = lowest(power[~high].sum(axis=0), 0.04)
    return median(power[high][:, flattest].mean(axis=0)) / chi_square(0.5, high.sum())


def usual_level(spectra: Spectra, among: Mask, share: float) -> float:
    """The median level of the blocks that look white, or 0 unless they are `share` of all.

    Close to half the blocks of pure noise pass the test, whatever its level.
    """
    low, high = spectra.low[among], spectra.high[among]
    white = (low < high) & (low > 0.4 * high)
    if np.count_nonzero(white) < max(MIN_BLOCKS, share * white.size):
        return 0.0
    terms = LOW_TERMS + HIGH_TERMS
    power = (LOW_TERMS * low[white] + HIGH_TERMS * high[white]) / terms
    return math.sqrt(median(power) / chi_square(0.5, terms))
