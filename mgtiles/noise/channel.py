"""The sample of one channel, and the measurements that are made on it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from mgtiles.noise.block_grid import BlockGrid
from mgtiles.noise.blocks import HUGE, Blocks, Floats, Mask, cut, enlargement
from mgtiles.noise.correlation import Level, measure
from mgtiles.noise.grain import Grain
from mgtiles.noise.photons import CONVINCING, Camera, Fit, fit_camera, noise_by_brightness
from mgtiles.noise.quantiles import median, quantile
from mgtiles.noise.spectrum import MIN_BLOCKS, Spectra, usual_level, white_level

NO_NOISE = Level(0.0, 0.0)
ROUNDING = 0.36  # of a step; rounding alone gives 0.29
FEW_BLOCKS = 2
FEW_CLIPPED = 4  # pixels of a block


class Channel:
    """One channel of the sample. Each measurement is made when it is first asked for."""

    def __init__(self, windows: Floats, step: float | None = None) -> None:
        self.windows = windows  # (windows, h, w)
        pixels, self.spatial = cut(windows)
        self.blocks = Blocks.classify(pixels, step)

    @cached_property
    def spectra(self) -> Spectra:
        return Spectra.of(self.blocks.pixels)

    @cached_property
    def offset(self) -> float:
        """A usual value of the noisy pixels."""
        for among in (self.blocks.noisy, self.blocks.varied):
            if among.any():
                return median(self.blocks.pixels[0][among])
        return float(np.median(self._values)) if self._values.size else 0.0

    @cached_property
    def usable(self) -> Mask:
        """The blocks that show the noise as it is."""
        if self.blocks.drawn:
            return np.zeros_like(self.blocks.noisy)
        return self.spectra.unclipped(self.blocks.noisy, self.blocks.piles)

    @cached_property
    def grid(self) -> BlockGrid:
        return BlockGrid.cut(self.windows)

    @cached_property
    def usable_on_grid(self) -> Mask:
        """The blocks of `grid` that are noisy and, unless nearly all are, not clipped."""
        return self._unclipped(Blocks.classify(self.grid.pixels, self.blocks.step))

    @cached_property
    def unclipped(self) -> Mask:
        """As `usable`, for noise whose level differs between the two ends of the range."""
        return self._unclipped(self.blocks)

    @cached_property
    def grain(self) -> Grain | None:
        """The spectrum of the flattest blocks, or None if there are too few to tell."""
        if not self.spatial or self.usable.sum() < MIN_BLOCKS:
            return None
        among = self.usable_on_grid
        return Grain.measure(self.grid, among) if among.sum() >= MIN_BLOCKS else None

    @cached_property
    def edges(self) -> float:
        """How strong the picture's edges are, as a standard deviation."""
        return math.sqrt(quantile(self.spectra.low[self.blocks.varied], 0.75))

    @cached_property
    def level(self) -> Level:
        if self.blocks.varied.size < FEW_BLOCKS:
            steps = np.abs(np.diff(self._values))
            sigma = float(np.median(steps)) / 0.954 if steps.size else 0.0  # two normals' distance
            return Level(sigma, sigma)
        rounding = ROUNDING * self.blocks.step
        if not self.blocks.drawn:
            level = measure(self.spectra, self.usable, spatial=self.spatial)
            slope = quantile(self.spectra.low[self.usable], 0.1) ** 0.5
            if level.sigma > max(rounding, 1e-3 * slope, 1e-4 * self.edges):
                return level if slope < 2 * level.sigma else self._capped_by_clipped(level)
        # A drawing may still have a noisy part.
        rough = self.spectra.high > np.maximum(2 * rounding**2, 1e-6 * self.spectra.low)
        share = 0.1 if self.blocks.drawn else 0.3
        if sigma := usual_level(self.spectra, self.blocks.noisy & rough, share):
            return Level(sigma, sigma)
        return self._level_before_enlarging() if self.blocks.drawn and self.spatial else NO_NOISE

    @cached_property
    def photons(self) -> Fit | None:
        """The line of photon noise, fitted to all but saturation and padding: zeros are counts."""
        blocks = self.blocks
        if not blocks.varied.any():
            return None
        among = blocks.varied if blocks.drawn else blocks.noisy
        among = self.spectra.unclipped(among, (-np.inf, blocks.piles[1]))
        return fit_camera(self.spectra, among)

    @property
    def looks_like_photons(self) -> bool:
        """Whether the noise clearly grows with the brightness, where it is not clipped."""
        if self.level.sigma:
            bins = noise_by_brightness(self.spectra, self.usable)
            if bins.means.size < 2 or bins.variances[-1] < CONVINCING**2 * bins.variances[0]:
                return False
            fit = fit_camera(self.spectra, self.usable, bins)
            return fit is not None and fit.convincing
        step = self.blocks.step  # in sparse counts, one photon
        fit = self.photons if step else None
        return fit is not None and fit.convincing and abs(fit.camera.gain / step - 1) < 0.25

    def stabilised(self, camera: Camera) -> Channel:
        return Channel(camera.stabilise(self.windows))

    def _unclipped(self, blocks: Blocks) -> Mask:
        low, high = self.blocks.piles
        if not np.isfinite([low, high]).any():
            return blocks.noisy
        piled = ((blocks.pixels <= low) | (blocks.pixels >= high)).sum(axis=0, dtype=np.uint8)
        unclipped = blocks.noisy & (piled <= FEW_CLIPPED)
        return (
            unclipped if unclipped.sum() > MIN_BLOCKS + 0.05 * blocks.noisy.sum() else blocks.noisy
        )

    def _capped_by_clipped(self, level: Level) -> Level:
        """`level`, capped by that of the clipped blocks: in print only the white paper is flat."""
        if (self.usable == self.blocks.noisy).all():
            return level
        cap = 1.5 * white_level(self.spectra, self.blocks.noisy)
        return Level(cap, cap) if 0 < cap < level.white else level

    def _level_before_enlarging(self) -> Level:
        """The level of an image whose pixels were repeated, which makes its noise look drawn."""
        factor = enlargement(self.windows)
        if factor == 1:
            return NO_NOISE
        original = Channel(self.windows[:, ::factor, ::factor])
        if original.blocks.drawn:
            return NO_NOISE
        return Level(original.level.white, original.level.sigma * factor**0.6)

    @cached_property
    def _values(self) -> Floats:
        return self.windows[np.abs(self.windows) < HUGE]
