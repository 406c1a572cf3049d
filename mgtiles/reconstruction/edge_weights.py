"""Lower the area term's weight at tall edges, which it would blur and dim.

This subtracts a share of the same area with a higher floor, so low slopes and noise keep their full
weight. What is subtracted is convex, so a plain gradient step on it is always safe.
"""

from __future__ import annotations

from types import ModuleType

import numpy as np

from mgtiles.backends.protocol import Array

# For an image of flat regions, and for a textured one, in which sharp edges would be false.
SPREADS = (0.05, 0.09)  # the share of the pixels that carry its slopes
AREA_WEIGHTS = (1.0, 0.65)
SHARES = (0.9, 0.45)  # of the area term, subtracted
FLOORS = (2.2, 0.7)  # the height of a tall edge, in the schedule's scale


class EdgeWeights:
    """The term to add to the area. Planes are in the schedule's scale, for a strength of one."""

    def __init__(self, xp: ModuleType, may_be_flat: bool = True) -> None:
        self._xp, self._may_be_flat = xp, may_be_flat
        self.area_weight, self._weight, self._floor = AREA_WEIGHTS[1], 0.0, FLOORS[1]

    def adapt(self, planes: Array, progress: float) -> None:
        """Set the weights for this image, fully once `progress` is 1: early edges are aliasing."""
        squares = self._slopes(planes)[2].sum(axis=0)
        total = float(squares.sum()) * squares.size
        spread = float(self._xp.sqrt(squares).sum()) ** 2 / total if total else 1.0
        spread = spread if self._may_be_flat else 1.0
        self.area_weight, share, self._floor = (
            float(np.interp(spread, SPREADS, ends)) for ends in (AREA_WEIGHTS, SHARES, FLOORS)
        )
        self._weight = progress * share * self.area_weight

    def evaluate(self, planes: Array) -> tuple[float, Array]:
        """Return the energy, which is negative, and its gradient."""
        down, across, squares = self._slopes(planes)
        area = self._xp.sqrt(squares + self._floor**2)
        tension = (self._weight / 2) / area
        down *= tension[:, 1:] + tension[:, :-1]
        across *= tension[:, :, 1:] + tension[:, :, :-1]
        gradient = self._xp.zeros(planes.shape, planes.dtype)
        gradient[:, :-1] += down
        gradient[:, 1:] -= down
        gradient[:, :, :-1] += across
        gradient[:, :, 1:] -= across
        return -self._weight * float((area - self._floor).sum()), gradient

    def _slopes(self, planes: Array) -> tuple[Array, Array, Array]:
        """Return the differences down and across, and half the sum of each pixel's four squared."""
        down, across = planes[:, 1:] - planes[:, :-1], planes[:, :, 1:] - planes[:, :, :-1]
        vertical, horizontal = 0.5 * down * down, 0.5 * across * across
        squares = self._xp.zeros(planes.shape, planes.dtype)
        squares[:, 1:] += vertical
        squares[:, :-1] += vertical
        squares[:, :, 1:] += horizontal
        squares[:, :, :-1] += horizontal
        return down, across, squares
