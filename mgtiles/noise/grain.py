"""The spectrum of the noise in one plane, and how far it can be told from texture."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mgtiles.noise.block_grid import DCT, DCT_1D, PARITY, BlockGrid
from mgtiles.noise.blocks import SIDE, Floats, Indices, Mask
from mgtiles.noise.correlation import RING_MEANS, irregular, ramp
from mgtiles.noise.spectrum import COARSE, FINE, MIDDLE, MIN_BLOCKS, RING, SLOPE, Spectra, lowest

FLAT_SHARE = 0.25
OUTLIER = 3.5  # times the median power: an edge that the other coefficients did not show
BUSY_RINGS = (RING >= SLOPE) & (RING <= FINE)
TELLING_RINGS = (RING >= COARSE) & (RING <= FINE)
EMPTIEST = 1e-4  # of the largest variance; the refining filter divides by the spectrum
CAMERA_RISE, TEXTURE_RISE = 1.45, 2.4  # from the middle ring to the coarse one
EVEN_SPREAD = 1.22  # real noise is a little uneven
SMOOTH = 0.5  # the middle ring over the coarse one
NEIGHBOURS = (DCT_1D[:, 1:] * DCT_1D[:, :-1]).sum(axis=1) * SIDE / (SIDE - 1)


@dataclass(frozen=True)
class Grain:
    """What the flattest blocks of a plane hold: noise, and perhaps some texture."""

    power: Floats  # the variance of each DCT coefficient
    spread: float  # how much more the next flattest blocks hold; 1 for even noise
    skew: float
    kurtosis: float
    randomness: float  # 0 for a regular pattern or for print, 1 for noise
    relief: float  # the deviation of the means of all blocks, scaled as a coefficient
    calm: Indices  # the flatter half of the blocks

    @classmethod
    def measure(cls, grid: BlockGrid, among: Mask) -> Grain:
        """Measure the flattest quarter of the blocks in `among`."""
        power = grid.power.compress(among, axis=1)
        rings = RING_MEANS @ power
        typical = np.median(rings[:, lowest(rings[MIDDLE], 0.5)], axis=1)
        tiny = 1e-12 * typical.max() + 1e-300
        weights = BUSY_RINGS / (typical[RING] + tiny)
        weights[RING == SLOPE] /= 4  # shading is no texture
        by_parity = (weights * (np.arange(4)[:, None] == PARITY)) @ power + 1e-6
        busy = np.zeros(among.size)
        busy[among] = np.log(by_parity.sum(axis=0))
        around = grid.around(busy, among)[among]
        around = np.where(np.isnan(around), busy[among], around)

        count = max(int(FLAT_SHARE * around.size), min(MIN_BLOCKS, around.size // 2))
        flat, next_flat = _flattest_power(power, by_parity, around, count) + tiny
        weights *= TELLING_RINGS
        by_flatness = np.flatnonzero(among)[np.argsort(busy[among] + around)]
        coefficients = grid.coefficients.take(by_flatness[:count], axis=1)
        deviation, skew, kurtosis = _moments(coefficients, grid.repeats)
        # Noise leaves room for its tails within the image's range; print does not.
        room = ramp(np.ptp(grid.pixels[:, by_flatness[::4]]) / deviation, 5.5, 7)
        deviations = np.sqrt(RING_MEANS @ flat)
        return cls(
            power=flat,
            spread=float(np.sqrt((next_flat @ weights) / (flat @ weights))),
            skew=skew,
            kurtosis=kurtosis,
            randomness=room * irregular(coefficients, deviations[COARSE], deviations[MIDDLE]),
            relief=float(SIDE * grid.means[among].std()),
            calm=by_flatness[: max(count, by_flatness.size // 2)],
        )

    def of_chroma(self, grid: BlockGrid) -> Grain:
        """The grain of another plane of the same blocks, where this one is flat.

        Chroma noise varies with the colour, so its own flattest blocks would understate it.
        """
        power = grid.power.take(self.calm, axis=1)
        busy = power[TELLING_RINGS].sum(axis=0)
        flat = power[:, busy <= 2 * OUTLIER * np.median(busy)].mean(axis=1)
        return replace(self, power=flat + 1e-12 * self.power.max())

    @property
    def rings(self) -> Floats:
        """The standard deviation in each ring of frequencies, from the slopes outwards."""
        return np.sqrt(RING_MEANS @ self.power)[SLOPE:]

    @property
    def is_flat(self) -> bool:
        """Whether the spectrum is level at fine scales, and does not dip at coarse ones."""
        _, coarse, middle, fine, _, finest = self.rings
        return bool(fine < 1.1 * finest and coarse > 0.95 * middle)

    @property
    def is_white(self) -> bool:
        """Whether this is white noise with little texture."""
        _, _, middle, fine, _, finest = self.rings
        return bool(fine < 1.2 * finest and middle < 1.5 * finest)

    @property
    def is_everything(self) -> bool:
        """Whether the image holds little else: its blocks differ only as the grain makes them."""
        return bool(self.relief < 3 * self.rings[0])

    @property
    def is_smooth(self) -> bool:
        """Whether the grain is coarser than noise that was blurred by about a pixel."""
        _, coarse, middle, *_ = self.rings
        return bool(middle < SMOOTH * coarse)

    @property
    def evenness(self) -> float:
        """1 if many blocks are equally flat, and less the more texture even the flattest hold."""
        return float(min(EVEN_SPREAD / self.spread, 1) ** 1.5)

    def noise_share(self, *, photograph: bool) -> float:
        """From 0 to 1: how much of the amplitude is taken to be correlated noise."""
        _, coarse, middle, fine, finer, finest = self.rings
        # Noise levels off towards coarse scales and falls ever faster towards fine ones. Texture
        # follows a power law, and white noise beneath it levels off towards fine scales.
        rise, fall = np.log(coarse / middle), np.log(fine / finest)
        bell = max(fall - 1.2 * rise, np.log(middle / finer) - 1.5 * rise)
        shaped = max(ramp(fall, 0.1, 0.2) * ramp(bell, 0, 0.2), ramp(rise, -0.05, -0.1))
        # What is much smoother than a blur of two pixels is the picture.
        shaped *= ramp(middle / coarse, 0.17, 0.22)
        if self.is_everything:  # a flat field if it is fine, and else a smooth picture
            shaped *= ramp(middle / coarse, SMOOTH, 0.56)
            if finest > 0.05 * middle:
                shaped *= max(ramp(finer / finest, 1.15, 1.3), ramp(rise, -0.05, -0.1))
        even = ramp(self.spread, 1.3, 1.18) * ramp(self.kurtosis, 3.9, 3.6)
        share = shaped * max(even, ramp(coarse / middle, 1.75, 1.55)) * ramp(self.skew, 0.3, 0.15)
        if photograph:
            # A camera always leaves noise. What is faint beside the scene is taken as a mixture of
            # noise and texture, each with its usual rise.
            mixture = ramp((coarse / middle) ** 2, TEXTURE_RISE**2, CAMERA_RISE**2)
            faint = ramp(self.relief / middle, 15, 50) * ramp(fall, 0.26, 0.4)
            share = max(share, faint * np.sqrt(max(mixture, 0.2)))
        return float(share * self.randomness * self.evenness)

    def spectrum(self, share: float = 1, *, at_least: float = 0, chroma: bool = False) -> Floats:
        """The noise's variance in each coefficient: `power`, less shading and texture.

        It is scaled down to `share` of its amplitude, but not below the level `at_least`.
        """
        _, coarse, middle, fine, *_ = self.rings
        held = coarse if chroma else min(coarse, middle * max(middle / fine, 1.1) ** 0.56)
        power = self.power.copy()
        power[RING == COARSE] *= (held / coarse) ** 2
        # The two slopes continue the trend of the coefficients next to them.
        rise = max(held / middle, 1)
        for first, second in ((1, 2), (SIDE, 2 * SIDE)):
            beside = (power[second] + power[SIDE + 1] + held**2) / 3
            power[first] = min(power[first], beside * rise)
        first = (power[1] + power[SIDE]) / 2
        power[0] = first * max(first / held**2, 1) ** 0.75
        power = np.maximum(share**2 * power, np.minimum(power, at_least**2))
        return np.maximum(power, EMPTIEST * power.max())


def _flattest_power(power: Floats, by_parity: Floats, around: Floats, count: int) -> Floats:
    """The mean power of the `count` flattest blocks, and of the `count` next to them in rank.

    For the coefficients of each parity, blocks are ranked by the other three and by their
    neighbours, so that the choice does not bias what is measured.
    """
    means = np.zeros((2, len(power)))
    for parity, own in enumerate(by_parity):
        order = np.argsort(np.log(np.delete(by_parity, parity, axis=0).sum(axis=0)) + around)
        rows = parity == PARITY
        measured = power[rows]
        for mean, blocks in zip(means, (order[:count], order[count : 2 * count]), strict=True):
            kept = blocks[own[blocks] <= OUTLIER * np.median(own[blocks])]
            mean[rows] = measured.take(kept, axis=1).mean(axis=1)
    return means


def _moments(coefficients: Floats, repeats: int) -> tuple[np.float64, float, float]:
    """The deviation, skew beyond chance, and kurtosis of blocks' pixels without their slopes."""
    detail = DCT[RING > SLOPE].T @ coefficients[RING > SLOPE]
    sizes = np.square(detail).sum(axis=0)
    detail = detail[:, sizes <= OUTLIER * np.median(sizes)]
    deviation = np.sqrt(np.mean(np.square(detail)) + 1e-300)
    detail /= deviation
    squares = np.square(detail)
    skew = abs((squares * detail).mean()) - np.sqrt(24 * repeats / detail.size)
    return deviation, float(skew), float(np.square(squares).mean())


def white_equivalent(spectrum: Floats) -> float:
    """The level of white noise that needs as much smoothing: the solver acts at coarse scales."""
    return float(np.sqrt(spectrum.reshape(SIDE, SIDE)[:3, :3].mean()))


def neighbour_correlation(spectrum: Floats) -> tuple[float, float]:
    """The correlation between adjacent pixels, down and across."""
    shares = spectrum.reshape(SIDE, SIDE) / spectrum.sum()
    return float(shares.sum(axis=1) @ NEIGHBOURS), float(shares.sum(axis=0) @ NEIGHBOURS)


def weighed(spectra: Spectra, spectrum: Floats) -> Spectra:
    """`spectra` with two independent measures of a pixel's variance, for noise of `spectrum`.

    They take the place of the low and high frequencies: correlated noise has none of the latter.
    """
    band, odd = (RING >= MIDDLE) & (RING <= FINE), (PARITY == 1) | (PARITY == 2)
    picking, measuring = (RING == COARSE) | (band & odd), band & ~odd
    weights = np.array([picking / picking.sum(), measuring / measuring.sum()])
    low, high = (weights * spectrum.mean() / spectrum) @ spectra.power
    return replace(spectra, low=low, high=high)
