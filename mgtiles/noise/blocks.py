"""Cut windows into 8 x 8 blocks, and tell the noisy ones from the blank and the drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.noise.quantiles import median

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

SIDE = 8
AREA = SIDE**2
HUGE = 1e150  # the square of anything larger overflows
STILL_SHARE = 0.2  # a block is drawn if this share of it shows no detail at all
MIN_LEVELS = 6  # fewer distinct values are a drawing's palette, not the steps of rounding
FEW_NOISY = 64
CLIP_MARGIN = 2.0  # in standard deviations


@dataclass(frozen=True)
class Blocks:
    """One plane of the sample. Blocks lie along the last axis, so that sums over them vectorise."""

    pixels: Floats  # (AREA, blocks)
    lowest: Floats
    highest: Floats
    varied: Mask  # not constant
    noisy: Mask  # varied all over, unlike a drawing or the rim of padding
    step: float  # between the values that the pixels can take; 0 if they are not rounded

    @classmethod
    def classify(cls, pixels: Floats, step: float | None = None) -> Blocks:
        square = pixels.reshape(SIDE, SIDE, pixels.shape[1])
        detail = square[1:, 1:] - square[1:, :-1]
        detail -= square[:-1, 1:]
        detail += square[:-1, :-1]
        detail = detail.reshape((SIDE - 1) ** 2, pixels.shape[1])
        np.abs(detail, out=detail)
        typical = detail.sum(axis=0) / len(detail)
        lowest, highest = pixels.min(axis=0), pixels.max(axis=0)
        extent = highest - lowest
        varied = extent > 0
        if step is None:
            step = _step(pixels, varied)
        by_rounding = np.fmin(0.5 * step / typical, 0.3)
        ties = (detail <= 0.01 * typical).view(np.uint8).sum(axis=0, dtype=np.uint8)
        still = ties > (STILL_SHARE + by_rounding) * len(detail)
        noisy = varied & ~still
        # Faint noise is still in places once rounded, and so are the waves that JPEG leaves.
        # Neither has an edge.
        doubtful = (varied & still).nonzero()[0]
        if doubtful.size:
            square = square[..., doubtful]
            bends = [np.abs(np.diff(square, 2, axis)).max(axis=(0, 1)) for axis in (0, 1)]
            noisy[doubtful] = np.maximum(*bends) <= np.maximum(0.4 * extent[doubtful], 3.5 * step)
        return cls(pixels, lowest, highest, varied, noisy, step)

    @cached_property
    def drawn(self) -> bool:
        """Whether what varies is edges between clean areas, or nothing varies."""
        noisy, varied = np.count_nonzero(self.noisy), np.count_nonzero(self.varied)
        # So few blocks are a patch of texture in a drawing, unless they are most of it.
        return bool(noisy <= (0.5 if noisy < FEW_NOISY else 0.25) * varied)

    @cached_property
    def piles(self) -> tuple[float, float]:
        """The lowest and highest value if pixels pile up there, as clipping makes them."""
        limits = []
        for ends, limit, none in (
            (self.lowest, self.lowest.min(initial=np.inf), -np.inf),
            (self.highest, self.highest.max(initial=-np.inf), np.inf),
        ):
            count = np.count_nonzero(
                self.pixels.compress(self.varied & (ends == limit), axis=1) == limit
            )
            limits.append(
                float(limit) if count > 4 + 0.02 * np.count_nonzero(self.varied) else none
            )
        return limits[0], limits[1]


def _step(pixels: Floats, varied: Mask) -> float:
    """The step between values, found from them: 8-bit data are often stored in wider types."""
    chosen = varied.nonzero()[0]
    values = pixels.take(chosen[:: 1 + chosen.size // 64], axis=1).ravel()
    values.sort()
    gaps = values[1:] - values[:-1]
    distinct = np.count_nonzero(gaps)
    if distinct < gaps.size:
        gaps = gaps[gaps > 0]
    if distinct + 1 >= MIN_LEVELS:
        smallest = float(gaps.min())
        # Counting first spares data that are not rounded a second sort.
        is_common = 2 * np.count_nonzero(gaps < 1.01 * smallest) >= distinct
        if is_common and median(gaps) < 1.01 * smallest:
            return smallest
    return float((values == np.rint(values)).all())


def enlargement(windows: Floats) -> int:
    """How many times over each row and column is repeated, up to four."""
    changes = [np.sum(np.abs(np.diff(windows, axis=axis)) > 0, axis=3 - axis) for axis in (1, 2)]
    for factor in (4, 3, 2):
        phases = [
            np.sum([lines[:, phase::factor].any(axis=1) for phase in range(factor)], axis=0)
            for lines in changes
        ]
        if np.max(phases) == 1:
            return factor
    return 1


def cut(windows: Floats) -> tuple[Floats, bool]:
    """(windows, h, w) to (AREA, blocks), with no absent pixel.

    Where too few whole squares exist (thin images, scattered holes), runs of neighbouring pixels
    stand in for them. Those keep white noise white, but no other spectrum: the flag is then False.
    """
    if min(windows.shape[1:]) >= 4 * SIDE:
        windows = windows[:, SIDE // 2 :, SIDE // 2 :]  # across JPEG's grid, where its seams show
    count, height, width = windows.shape
    down, across = height // SIDE, width // SIDE
    squares = windows[:, : down * SIDE, : across * SIDE].reshape(count, down, SIDE, across, SIDE)
    squares = squares.transpose(2, 4, 0, 1, 3).reshape(AREA, count * down * across)
    if squares.size and squares.min() > -HUGE and squares.max() < HUGE:
        return squares, True
    present = np.abs(windows) < HUGE
    squares = squares.compress((np.abs(squares) < HUGE).all(axis=0), axis=1)
    if squares.size >= max(1, 0.25 * np.count_nonzero(present)):
        return squares, True
    runs = windows[present]
    return runs[: runs.size // AREA * AREA].reshape(-1, AREA).T.copy(), False
