"""A quiet surround, such as air or padding: one brightness, and less noise than all the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgtiles.noise.block_grid import BlockGrid
from mgtiles.noise.blocks import SIDE, Floats, Mask
from mgtiles.noise.spectrum import MIDDLE, MIN_BLOCKS, RING, lowest

BAND = (RING >= MIDDLE) / np.sum(RING >= MIDDLE)
MIN_SHARE = 0.08  # a smaller surround does not reach the flattest blocks
QUIET = 0.5  # of the power in the subject's flat blocks


@dataclass(frozen=True)
class Surround:
    mask: Mask  # (windows, h, w): its pixels, and those next to it
    share: float  # of the blocks that are not blank
    sigma: float


def find_surround(windows: Floats) -> Surround | None:
    """None unless all that differs from the quietest blocks in brightness is also louder."""
    grid = BlockGrid.aligned(windows)
    power = BAND @ grid.power
    varied = grid.present & (grid.pixels.max(axis=0) > grid.pixels.min(axis=0))
    if varied.sum() < 2 * MIN_BLOCKS:
        return None
    # Resampled padding is blank but for rounding, and may lie round another surround.
    live = varied & (power > 1e-5 * np.quantile(power[varied], 0.9))
    ground = grid.means[live][lowest(power[live], MIN_SHARE)]
    brightness = np.median(ground)
    scatter = 6 * np.median(np.abs(ground - brightness))
    distance = np.abs(grid.means - brightness)
    # The surround's own noise may vary, as streaks in the air round a patient do.
    apart = live & (distance > np.maximum(scatter, np.sqrt(power) / 4))
    if apart.sum() < MIN_BLOCKS:
        return None
    floor = np.quantile(power[apart], 0.25)
    quiet = varied & (power < QUIET * floor) & (distance < scatter + np.sqrt(floor))
    quiet |= varied & ~live
    quiet &= grid.around(quiet.astype(float), varied) > 0.2
    if quiet.sum() < MIN_SHARE * varied.sum():
        return None
    near = (quiet | (grid.around(quiet.astype(float), grid.present) > 0)).reshape(grid.shape)
    mask = near.repeat(SIDE, axis=1).repeat(SIDE, axis=2)
    rest = [(0, whole - part) for whole, part in zip(windows.shape, mask.shape, strict=True)]
    sigma = np.sqrt(np.median(power[quiet & live] if (quiet & live).any() else power[quiet]))
    return Surround(np.pad(mask, rest, "edge"), float(quiet.sum() / varied.sum()), float(sigma))
