"""The refining filter on the CPU."""

from __future__ import annotations

import numpy as np

from mgtiles.backends.protocol import Array
from mgtiles.backends.refine import SIDE, Refinement


def run(request: Refinement) -> Array:
    """The filtered core: Wiener shrinkage in the DCT of blocks on eight shifted grids."""
    absent = np.isnan(request.noisy)
    pilot = np.where(absent, 0, request.pilot)
    noisy = np.where(absent, 0, request.noisy)
    sides = (SIDE if request.three_d else 1, SIDE, SIDE)
    variance = request.spectrum[None, :, None, :]
    if request.three_d:
        variance = request.depth_spectrum[:, None, None, None, None] * variance
    total = np.zeros_like(noisy)
    for number in range(SIDE):
        shifts = 5 * number, number, 3 * number
        before = np.add(shifts, request.origin) % sides
        after = -(before + noisy.shape) % sides
        margins = np.stack([before, after], axis=1)
        padded = [np.pad(each, margins, "symmetric") for each in (noisy, pilot)]
        shape = padded[0].shape
        split = [n for size, side in zip(shape, sides, strict=True) for n in (size // side, side)]
        data, guide = (_transform(each.reshape(split)) for each in padded)
        power = guide**2 + 0.1 * np.maximum(data**2 - 6 * variance, 0)
        kept = _transform(data * power / (power + variance), inverse=True).reshape(shape)
        inside = (slice(start, start + n) for start, n in zip(before, noisy.shape, strict=True))
        total += kept[tuple(inside)]
    return np.where(absent, np.nan, total / SIDE)[request.core].astype(np.float32)


def _transform(blocks: Array, inverse: bool = False) -> Array:
    for axis in (1, 3, 5):
        side = blocks.shape[axis]
        matrix = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
        matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
        matrix = (matrix if inverse else matrix.T).astype(np.float32)
        blocks = np.moveaxis(np.moveaxis(blocks, axis, -1) @ matrix, -1, axis)
    return blocks
