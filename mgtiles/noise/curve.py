"""Noise whose variance follows the brightness in some other way than a straight line."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mgtiles.backends.protocol import Array
from mgtiles.noise.blocks import Floats
from mgtiles.noise.photons import Bins

PIECES = 5
FUSED_FROM = 2**12  # pixels
STIFFNESS = 0.5  # the usual change of slope from knot to knot, in the variance's logarithm
MAX_CONTRAST = 8.0  # between the largest and the smallest standard deviation


@dataclass(frozen=True)
class Curve:
    """A map of straight pieces that evens the noise out: it is steep where the noise is weak."""

    knots: tuple[float, ...]  # where one piece ends and the next begins
    slopes: tuple[float, ...]  # one for each piece
    scale: float = 1.0  # with `shift`, puts back the light that smoothing loses
    shift: float = 0.0

    @property
    def contrast(self) -> float:
        """The largest standard deviation of the noise, over the smallest."""
        return max(self.slopes) / min(self.slopes)

    def stabilise(self, values: Array) -> Array:
        return _chain(values, self.knots, self.slopes)

    def restore(self, stable: Array) -> Array:
        """The exact inverse of `stabilise`."""
        knots = tuple(self.stabilise(np.array(self.knots)).tolist())
        slopes = tuple(1 / slope for slope in self.slopes)
        return _chain(stable, knots, slopes)

    def change(self, solved: Array, stable: Array) -> Array:
        """What turns the values that were stabilised as `stable` into the denoised ones."""
        change = self.restore(solved)
        change *= self.scale
        change += self.shift
        change -= self.restore(stable)
        return change

    def slope_at(self, values: Floats) -> Floats:
        return np.array(self.slopes)[np.searchsorted(self.knots, values)]

    def in_units_of(self, unit: float) -> Curve:
        knots = tuple(knot / unit for knot in self.knots)
        return replace(self, knots=knots, shift=self.shift / unit)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Curve:
        return cls(
            tuple(stored["knots"]), tuple(stored["slopes"]), stored["scale"], stored["shift"]
        )


def _chain(values: Array, knots: tuple[float, ...], slopes: tuple[float, ...]) -> Array:
    """The chain of pieces that passes through zero: a slope, and a hinge at each knot."""
    slope = slopes[sum(knot <= 0 for knot in knots)]
    hinges = [
        (knot, 0, np.inf, above - below) if knot > 0 else (knot, -np.inf, 0, below - above)
        for knot, (below, above) in zip(knots, pairwise(slopes), strict=True)
    ]
    if isinstance(values, np.ndarray) and values.dtype == np.float32 and values.size > FUSED_FROM:
        from mgtiles.noise.curve_kernel import add_hinges  # Numba is slow to import

        result = values.copy()
        add_hinges(
            result.reshape(-1), np.float32(slope), tuple(map(tuple, np.array(hinges, np.float32)))
        )
        return result
    result = values * slope
    for knot, low, high, weight in hinges:
        result += weight * (values - knot).clip(low, high)
    return result


def fit_curve(bins: Bins, brightness: Floats, centre: float) -> Curve | None:
    """The curve for values less `centre`, or None if the bins are too few.

    `brightness` is that of all blocks. The mean variance over them stays as it is.
    """
    if bins.means.size < 4:
        return None
    # Half by rank and half by value, so that a large ground and a few bright things both count.
    shares = np.linspace(0, 1, 2 * PIECES + 1)
    places = (np.quantile(bins.means, shares) + bins.means[0] + shares * np.ptp(bins.means)) / 2
    middles, knots = places[1::2], places[2:-1:2]
    nodes = np.r_[places[0], middles[1:-1], places[-1]]
    design = np.array([np.interp(bins.means, nodes, row) for row in np.eye(PIECES)]).T
    bends = np.diff(np.eye(PIECES), 2, axis=0) / STIFFNESS
    bends = np.vstack([bends, np.diff(np.eye(PIECES), axis=0) / (2 * STIFFNESS)])
    texture = np.log(np.maximum(bins.textures / max(np.quantile(bins.textures, 0.25), 1), 1))
    logs, error = np.log(bins.variances), np.hypot(bins.errors, 0.1) + 2 * texture
    weights = 1 / error
    for _ in range(6):  # texture only ever adds variance, so bins far above count for less
        weighted = design.T * weights**2
        fitted = np.linalg.solve(weighted @ design + bends.T @ bends, weighted @ logs)
        excess = (logs - design @ fitted) / error
        weights = 1 / (error * np.sqrt(1 + np.maximum(excess, 0) ** 2))
    deviations = np.exp(np.interp(middles, nodes, fitted) / 2)
    deviations = np.maximum(deviations, deviations.max() / MAX_CONTRAST)
    usual = np.sqrt(np.mean(deviations[np.searchsorted(knots, brightness)] ** 2))
    return Curve(tuple((knots - centre).tolist()), tuple((usual / deviations).tolist()))
