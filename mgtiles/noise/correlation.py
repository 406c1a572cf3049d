"""The default's level for correlated noise, which the finest scale understates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mgtiles.noise.blocks import SIDE, Floats, Indices, Mask
from mgtiles.noise.quantiles import chi_square, median, quantiles, row_medians
from mgtiles.noise.spectrum import (
    BASIS,
    COARSE,
    FINE,
    LOW_TERMS,
    MIDDLE,
    MIN_BLOCKS,
    RING,
    SLOPE,
    Spectra,
    lowest,
    white_level,
)

RING_MEANS = np.array([(ring == RING) / (ring == RING).sum() for ring in np.unique(RING)])
LOW_RINGS = slice(SLOPE, MIDDLE + 1)
LOW_SIZES = np.bincount(RING)[LOW_RINGS]
LOW_MEDIANS = np.array([chi_square(0.5, size) for size in LOW_SIZES])
SHARES = (0.01, 0.03, 0.1, 0.2)


@dataclass(frozen=True)
class Level:
    white: float  # standard deviation at the finest scale
    sigma: float  # of the white noise that asks for as much smoothing

    @property
    def correlated(self) -> bool:
        return self.sigma > 1.25 * self.white


def measure(spectra: Spectra, among: Mask, *, spatial: bool) -> Level:
    """The noise level in `among`. Correlation is looked for only if the blocks are `spatial`."""
    white = white_level(spectra, among)
    if not spatial or np.count_nonzero(among) < MIN_BLOCKS:
        return Level(white, white)
    floor = Floor.find(spectra, among)
    return Level(white, floor.level(white, spectra) if floor else white)


@dataclass(frozen=True)
class Floor:
    """What the flattest blocks hold: a standard deviation for each ring of frequencies."""

    slope: float
    coarse: float
    middle: float
    fine: float
    finer: float
    finest: float
    spread: float  # 1 if the floor is equally high in all those blocks, as noise is
    relief: float  # the variation between the means of all blocks, on the same scale
    blocks: Indices

    @classmethod
    def find(cls, spectra: Spectra, among: Mask) -> Floor | None:
        rings = (RING_MEANS @ spectra.power).compress(among, axis=1)
        low, energy = rings[LOW_RINGS], spectra.low[among]
        for _ in range(2):  # the floor's spectrum says which blocks are flat, and they give it
            powers = row_medians(low.take(lowest(energy, 0.2), axis=1)) / LOW_MEDIANS
            if not powers.all():
                return None
            energy = (LOW_SIZES / (LOW_TERMS * powers)) @ low
        # If the floor is noise, each of these quantiles gives the same scale.
        scales = [
            q / chi_square(s, LOW_TERMS)
            for q, s in zip(quantiles(energy, *SHARES), SHARES, strict=True)
        ]
        if not scales[0]:
            return None
        flattest = lowest(energy, 0.2)
        slope, coarse, middle = np.sqrt(powers * ((scales[1] + scales[2]) / 2))
        high = rings[FINE:].take(flattest, axis=1).sum(axis=1) / flattest.size
        fine, finer, finest = np.sqrt(high) + 1e-6 * coarse
        spread = (scales[2] / scales[0] * scales[3] / scales[1]) ** 0.25
        means = spectra.means[among]
        means -= means.sum() / means.size
        relief = SIDE * math.sqrt(means @ means / means.size)
        blocks = among.nonzero()[0][flattest]
        return cls(slope, coarse, middle, fine, finer, finest, spread, relief, blocks)

    def level(self, white: float, spectra: Spectra) -> float:
        """The level to denoise with: `white`, raised as far as coarser rings look like noise."""
        belief = self._noise_shaped()
        if not belief:
            return white
        coefficients = BASIS @ spectra.pixels[:, self.blocks]
        detail = BASIS[RING > SLOPE].T @ coefficients[RING > SLOPE]
        deviation = detail.std()
        # Noise leaves room for its tails within the image's range; print does not.
        belief *= ramp(np.ptp(spectra.pixels) / deviation, 5.5, 7)
        belief *= irregular(coefficients, self.coarse, self.middle)
        # Noise goes up as often as down, and some parts of a texture are always calmer.
        skew = abs(((detail / deviation) ** 2 * detail).mean() / deviation)
        pure = ramp(skew - np.sqrt(24 / detail.size), 0.2, 0.1) * ramp(self.spread, 1.5, 1.25)

        wanted = self._as_white()
        safe = max(white, min(_blocking(spectra.pixels[:, self.blocks]), 1.25 * wanted))
        return float(white + belief * (safe - white + pure * max(0, wanted - safe)))

    def _as_white(self) -> float:
        """The white level that suits this floor, less what texture seems to add to it."""
        # Towards coarse scales noise rises no faster than a Gaussian bell through the finer
        # rings; texture does. Under a wide blur those rings are empty and predict nothing.
        middle = min(self.middle, self.fine * max(self.fine / self.finer, 1.2) ** 0.75)
        coarse = min(self.coarse, middle * max(middle / self.fine, 1) ** 0.55)
        wide = ramp(self.middle / self.fine, 2.0, 2.4)
        middle += wide * (self.middle - middle)
        coarse += wide * (self.coarse - coarse)
        return max(0.5 * (coarse + middle), 0.8 * coarse) / max(self.spread, 1) ** 2

    def _noise_shaped(self) -> float:
        # White noise under texture levels off at fine scales; correlated noise keeps falling.
        belief = max(ramp(self.fine / self.finest, 1.3, 1.5), ramp(self.coarse / self.finest, 5, 8))
        # What is much smoother than a blur of two pixels is the picture.
        belief *= ramp(self.middle / self.coarse, 0.17, 0.22)
        if self.relief < 3 * self.slope:
            # The floor is all that there is. It is the picture if smooth, or under white noise.
            belief *= ramp(self.middle / self.coarse, 0.35, 0.45)
            if self.finest > 0.05 * self.middle:
                belief *= ramp(self.finer / self.finest, 1.15, 1.3)
        return belief


def irregular(coefficients: Floats, coarse: float, middle: float) -> float:
    """0 for a regular pattern, which spans few directions among the coefficients; 1 for noise."""
    grain = np.concatenate(
        [coefficients[RING == COARSE] / coarse, coefficients[RING == MIDDLE] / middle]
    )
    strengths = np.linalg.eigvalsh(grain @ grain.T)
    return ramp(median(strengths) / strengths[-1], 0.03, 0.08)


def _blocking(pixels: Floats) -> float:
    """The noise level that the seams of JPEG's grid show. No texture has such seams."""
    square = pixels.reshape(SIDE, SIDE, -1)
    jumps = np.array(
        [(np.diff(square, axis=axis) ** 2).mean(axis=(1 - axis, 2)) for axis in (0, 1)]
    )
    chance = 1 + 5 / np.sqrt(2 * pixels.shape[1])
    excess = jumps.max(axis=1) - chance * row_medians(jumps)
    return float(1.3 * np.sqrt(max(0, excess.min())))


def ramp(value: float, start: float, end: float) -> float:
    """0 at `start` and 1 at `end`, so that a doubtful case gets a level in between."""
    return float(min(max((value - start) / (end - start), 0), 1))
