"""The refining filter in plain NumPy and float64, a block at a time."""

from itertools import product

import numpy as np
from scipy import fft, ndimage

from mgtiles.backends.refine import BLOCKS, NARROW, PILOT_WEIGHT, WIDE, shrinkage

MARGIN = 16


def refine(request):
    absent = np.isnan(request.noisy)
    pilot = np.where(absent, 0, request.pilot).astype(float)
    residual = np.where(absent, 0, request.noisy - pilot)
    margins = [(0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)]
    guide = np.pad(filled(pilot, absent), margins, "symmetric")
    change = average_blocks(request, guide + np.pad(residual, margins), guide)
    filtered = pilot + change[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    return guarded(request.guard, request.noisy, pilot, filtered)[request.core]


def filled(pilot, absent):
    """An absent pixel takes the mean of its present neighbours, or NaN if it has none."""
    sums, counts = (
        ndimage.correlate(each, np.ones((1, 3, 3)), mode="constant")
        for each in (pilot, 1.0 - absent)
    )
    return np.where(absent, sums / np.where(counts, counts, np.nan), pilot)


def average_blocks(request, noisy, pilot):
    total, weights = np.zeros(noisy.shape), np.full(noisy.shape, PILOT_WEIGHT)
    origin = np.subtract(request.origin, (0, MARGIN, MARGIN))
    for blocks in BLOCKS[request.three_d]:
        sides = np.array([blocks.depth, blocks.side, blocks.side])
        for shift in blocks.shifts:
            first = (shift - origin) % sides - (blocks.depth, 0, 0)
            stops = noisy.shape - (sides - 1) * (0, 1, 1)
            for corner in product(*map(range, first, stops, sides)):
                box = tuple(map(slice, np.maximum(corner, 0), corner + sides))
                if pilot[box].size and not np.isnan(pilot[box]).any():
                    tables = shrinkage(request.three_d, blocks, len(pilot[box]), request.noise)
                    change, weight = shrink(tables, noisy[box], pilot[box])
                    total[box] += weight * change
                    weights[box] += weight
    return total / weights


def shrink(t, noisy, pilot):
    n, p = fft.dctn(np.stack([noisy, pilot]), axes=(1, 2, 3), norm="ortho")
    energy = t.noisy_energy * n**2 + t.pilot_energy * p**2
    around = ndimage.correlate(energy, np.ones((3, 3, 3)), mode="constant")
    signal = t.own_pilot * p**2 + np.maximum(t.neighbours * around - t.threshold, 0)
    gain = signal / (signal + 1)
    change = fft.idctn(gain * (n - p) - (1 - gain) * t.fading * p, norm="ortho")
    return change, t.window / (t.least_noise + (t.noise * gain**2).sum())


def guarded(g, noisy, pilot, filtered):
    def mean(values, taps=WIDE):
        values = np.where(np.isnan(noisy), 0, values)
        return ndimage.correlate(values, np.outer(taps, taps)[None], mode="constant")

    lost, left = pilot - filtered, noisy - filtered
    bump = mean(left)
    excess = mean(lost * (2 * left - g.caution * lost), NARROW) + g.spot_evidence * bump**2
    noiseless = np.maximum(1 - g.quiet_slope * mean((left - lost) ** 2), 0)
    trust = np.minimum(np.maximum(g.trust_slope * excess - g.trust_start, 0) + noiseless, 1)
    spot = g.spot_gain * bump * np.clip(g.spot_slope * bump**2 - g.spot_start, 0, 1)
    return np.where(np.isnan(noisy), np.nan, pilot + g.share * (1 - trust) * (spot - lost))
