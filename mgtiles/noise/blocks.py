"""Cut windows into 8 x 8 blocks, and tell which of them can speak for the noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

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
        np.abs(detail, out=detail)
        typical = detail.mean(axis=(0, 1))
        lowest, highest = pixels.min(axis=0), pixels.max(axis=0)
        extent = highest - lowest
        varied = extent > 0
        if step is None:
            step = _step(pixels, varied)
        by_rounding = np.fmin(0.5 * step / typical, 0.3)
        ties = (detail <= 0.01 * typical).sum(axis=(0, 1), dtype=np.uint8)
        still = ties > (STILL_SHARE + by_rounding) * (SIDE - 1) ** 2
        noisy = varied & ~still
        # Faint noise is still in places once rounded, and so are the waves that JPEG leaves.
        # Neither has an edge.
        doubtful = np.flatnonzero(varied & still)
        square = square[..., doubtful]
        bend = np.max([np.abs(np.diff(square, 2, axis)).max(axis=(0, 1)) for axis in (0, 1)], 0)
        noisy[doubtful] = bend <= np.maximum(0.4 * extent[doubtful], 3.5 * step)
        return cls(pixels, lowest, highest, varied, noisy, step)

    @property
    def drawn(self) -> bool:
        """Whether what varies is edges between clean areas, or nothing varies."""
        noisy, varied = self.noisy.sum(), self.varied.sum()
        # So few blocks are a patch of texture in a drawing, unless they are most of it.
        return bool(noisy <= (0.5 if noisy < FEW_NOISY else 0.25) * varied)

    @cached_property
    def piles(self) -> tuple[float, float]:
        """The lowest and highest value if pixels pile up there, as clipping makes them."""
        limits = []
        for ends, limit, none in (
            (self.lowest, self.lowest.min(), -np.inf),
            (self.highest, self.highest.max(), np.inf),
        ):
            count = np.count_nonzero(self.pixels[:, self.varied & (ends == limit)] == limit)
            limits.append(float(limit) if count > 4 + 0.02 * self.varied.sum() else none)
        return limits[0], limits[1]


def _step(pixels: Floats, varied: Mask) -> float:
    """Found from the values, as 8-bit data are often stored in wider types or as floats."""
    chosen = np.flatnonzero(varied)
    values = np.unique(pixels[:, chosen[:: 1 + chosen.size // 64]])
    if values.size >= MIN_LEVELS:
        gaps = np.diff(values)
        if np.median(gaps) < 1.01 * gaps.min():
            return float(gaps.min())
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
