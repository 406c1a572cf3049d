"""The sample as grids of 8 x 8 blocks, with their DCT and their neighbours."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgtiles.noise.blocks import AREA, HUGE, SIDE, Floats, Mask

_WAVES = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE)
DCT_1D = _WAVES / np.linalg.norm(_WAVES, axis=1, keepdims=True)
DCT = np.kron(DCT_1D, DCT_1D)
DOWN, ACROSS = np.divmod(np.arange(AREA), SIDE)  # the frequencies of each coefficient
# In stationary noise, coefficients of different parity are independent whatever its spectrum.
PARITY = 2 * (DOWN % 2) + ACROSS % 2
WANTED_GRIDS = 32  # a sample of fewer windows is cut several times, on shifted grids


@dataclass(frozen=True)
class BlockGrid:
    """One plane of the sample. Blocks lie along the last axis, in the order of `shape`."""

    pixels: Floats  # (AREA, blocks), zero in blocks that have an absent pixel
    present: Mask
    shape: tuple[int, ...]  # grids, blocks down, blocks across
    repeats: int  # how many grids cover each window

    @classmethod
    def cut(cls, windows: Floats, wanted: int = WANTED_GRIDS) -> BlockGrid:
        """Cut each window on a grid of its own offset, so that JPEG's seams fall everywhere."""
        count, height, width = windows.shape
        down, across = (max(size // SIDE - (size >= 3 * SIDE), 0) for size in (height, width))
        repeats = min(-(-wanted // count), SIDE) if min(height, width) >= 3 * SIDE else 1
        grids = np.empty((SIDE, SIDE, count * repeats, down, across))
        for grid in range(count * repeats):
            y = min(3 * grid % SIDE, height - down * SIDE)
            x = min((5 * grid + grid // SIDE) % SIDE, width - across * SIDE)
            part = windows[grid // repeats, y : y + down * SIDE, x : x + across * SIDE]
            grids[:, :, grid] = part.reshape(down, SIDE, across, SIDE).transpose(1, 3, 0, 2)
        return cls._of(grids, repeats)

    @classmethod
    def aligned(cls, windows: Floats) -> BlockGrid:
        """One grid for each window, which starts at its first pixel."""
        count, down, across = len(windows), windows.shape[1] // SIDE, windows.shape[2] // SIDE
        split = windows[:, : down * SIDE, : across * SIDE].reshape(count, down, SIDE, across, SIDE)
        return cls._of(split.transpose(2, 4, 0, 1, 3).copy(), 1)

    @classmethod
    def _of(cls, grids: Floats, repeats: int) -> BlockGrid:
        pixels = grids.reshape(AREA, math.prod(grids.shape[2:]))
        present = (pixels.min(axis=0) > -HUGE) & (pixels.max(axis=0) < HUGE)
        pixels[:, ~present] = 0
        return cls(pixels, present, grids.shape[2:], repeats)

    @cached_property
    def means(self) -> Floats:
        return np.asarray(self.pixels.mean(axis=0))

    @cached_property
    def coefficients(self) -> Floats:
        """Each block's DCT, with zero in place of its mean."""
        coefficients = DCT @ self.pixels
        coefficients[0] = 0
        return coefficients

    @cached_property
    def power(self) -> Floats:
        return np.square(self.coefficients)

    def around(self, values: Floats, among: Mask) -> Floats:
        """The mean of `values` over each block's neighbours in `among`; NaN if it has none."""
        both = np.stack([np.where(among, values, 0), among]).reshape(2, *self.shape)
        rows = both.copy()
        rows[:, :, 1:] += both[:, :, :-1]
        rows[:, :, :-1] += both[:, :, 1:]
        sums = rows - both
        sums[..., 1:] += rows[..., :-1]
        sums[..., :-1] += rows[..., 1:]
        return np.asarray(sums[0] / np.where(sums[1], sums[1], np.nan)).ravel()
