"""The regulariser of `descent` and its derivatives, at a vector of pixels.

Planes k and k + 4 share a chord, so the work is arranged by the four axes through a pixel. With
d the differences to the neighbours, an axis has the `rise` s = d[k] + d[k + 4], and each of its
planes a `spread` t = (h eps / w)^2. The normal curvature is then s eps / (2 h sqrt(t)).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mgtiles.backends.cpu.codegen.simd import LANES, Vector, total, vector

SPACING2 = (1, 2, 1, 2)

Pair = tuple[Vector, Vector]


class Term(NamedTuple):
    area_weight: Vector
    bending_weight: Vector
    slope_scale: Vector
    bending_floor: Vector
    area_floor: Vector


class Axis(NamedTuple):
    rise: Vector
    squares: Vector  # of the differences at its two ends
    across: Pair
    spread: Pair
    gain: Vector  # eps / (2 h)

    @property
    def gain2(self) -> Vector:
        return self.gain * self.gain


class Slopes(NamedTuple):
    """An axis's share of the bending B changes by factor * (2 by_rise ds - by_spread . dt) / 16."""

    factor: Vector
    by_rise: Vector
    by_spread: Pair
    stiffness: Vector  # the sum of 1 / t over its planes, each with the weight that B gives it


class Bending(NamedTuple):
    value: Vector
    weight: Vector  # 8 m, where the planes have it in common
    slopes: list[Slopes]


class Local(NamedTuple):
    """The derivative of the energy by neighbour k is gains[k % 4] * bends[k] + tension * d[k].

    The second term is for even k only.
    """

    area: Vector
    bending: Vector
    bends: list[Vector]
    gains: list[Vector]
    tension: Vector
    stiffness: list[Vector]  # given to both edges of each axis


def _reciprocals(a: Vector, b: Vector) -> Pair:
    if LANES == 8:
        return vector(1) / a, vector(1) / b
    # Wider vectors wait on the divider, so two share a division. An overflow makes both zero.
    both = vector(1) / (a * b)
    return (both * b).rounded(), (both * a).rounded()


def _total(axes: Sequence[Axis], floor: Vector) -> Bending:
    slopes, squares = [], []
    for axis in axes:
        inverse = _reciprocals(*axis.spread)
        first, second = (axis.rise * each for each in inverse)
        both = inverse[0] + inverse[1]
        by_rise = (axis.rise * both).rounded()
        slopes.append(Slopes(axis.gain2, by_rise, (first * first, second * second), both))
        squares.append(axis.rise * by_rise)
    square = (floor * floor).rounded()
    for j in range(2):
        square += (axes[j].gain2 * 0.125) * (squares[j] + squares[j + 2])
    weight = square.inverse_root()
    return Bending(square * weight, weight, slopes)


def _mean(axes: Sequence[Axis], floor: Vector) -> Bending:
    roots = [(axis.spread[0].inverse_root(), axis.spread[1].inverse_root()) for axis in axes]
    sums = [axis.rise * (a + b) for axis, (a, b) in zip(axes, roots, strict=True)]
    mean = total((axes[j].gain * 0.125) * (sums[j] + sums[j + 2]) for j in range(2))
    square = floor * floor + mean * mean
    weight = square.inverse_root()
    slopes = [
        Slopes(
            axis.gain * mean,
            a + b,
            ((axis.rise * a) * (a * a), (axis.rise * b) * (b * b)),
            (a * a).rounded() + (b * b).rounded(),
        )
        for axis, (a, b) in zip(axes, roots, strict=True)
    ]
    return Bending(square * weight, weight, slopes)


def _gaussian(axes: Sequence[Axis], floor: Vector) -> Bending:
    slopes, flatness = [], []
    for axis in axes:
        # With n = 1 / ((gain s)^2 + floor^2 t), a plane has 1 / (kappa^2 + floor^2) = n t.
        chord = (axis.gain2 * (axis.rise * axis.rise)).rounded()
        inverse = _reciprocals(*(chord + (floor * floor) * each for each in axis.spread))
        flat = [(n * t).rounded() for n, t in zip(inverse, axis.spread, strict=True)]
        first, second = (axis.rise * each for each in inverse)
        both = flat[0] * inverse[0] + flat[1] * inverse[1]
        by_rise = (axis.rise * both).rounded()
        slopes.append(Slopes(axis.gain2, by_rise, (first * first, second * second), both))
        flatness.append(flat[0] + flat[1])
    # No curvature exceeds eps, so this bound acts only after an overflow.
    least = vector(1) / (floor * floor + axes[0].gain2 * 4)
    value = (total(flatness) * 0.125).at_least(least).inverse_root()
    return Bending(value, value * value * value, slopes)


BENDINGS: dict[str, Callable[[Sequence[Axis], Vector], Bending]] = {
    "total": _total,
    "mean": _mean,
    "gaussian": _gaussian,
}


def _axis(d: Sequence[Vector], j: int, slope_scale: Vector) -> Axis:
    rise, squares = d[j] + d[j + 4], d[j] * d[j] + d[j + 4] * d[j + 4]
    shared = (slope_scale * slope_scale * SPACING2[j]).rounded() + squares * 0.5
    left, right = (d[(k + 2) % 8] - rise * 0.5 for k in (j, j + 4))
    spread = shared + left * left, shared + right * right
    return Axis(rise, squares, (left, right), spread, slope_scale * (0.5 / SPACING2[j] ** 0.5))


def regularise(d: Sequence[Vector], term: Term, curvature: str) -> Local:
    """`d` holds the differences to the eight neighbours, around the ring."""
    axes = [_axis(d, j, term.slope_scale) for j in range(4)]
    floor2 = (term.area_floor * term.area_floor).rounded()
    area2 = floor2 + (axes[0].squares + axes[2].squares) * 0.5
    inverse_area = area2.inverse_root()
    tension = inverse_area * (term.area_weight * 0.5)
    bending = BENDINGS[curvature](axes, term.bending_floor)

    bends, sideways = {}, {}
    for j, (axis, slopes) in enumerate(zip(axes, bending.slopes, strict=True)):
        for k, slope, across in zip((j, j + 4), slopes.by_spread, axis.across, strict=True):
            sideways[(k + 2) % 8] = (slope * across).rounded()
        shared = sideways[j + 2] + sideways[(j + 6) % 8] + slopes.by_rise * 2
        steepness = slopes.by_spread[0].rounded() + slopes.by_spread[1].rounded()
        for k in (j, j + 4):
            bends[k] = shared - steepness * d[k]

    weight = term.bending_weight
    stiffness = [
        (bending.weight * (weight * axis.gain2 * 0.25)) * slopes.stiffness
        for axis, slopes in zip(axes, bending.slopes, strict=True)
    ]
    return Local(
        area=(area2 * inverse_area).rounded(),
        bending=bending.value.rounded(),
        bends=[bends[k] - sideways[k] * 2 for k in range(8)],
        gains=[bending.weight * (weight * (1 / 16) * s.factor) for s in bending.slopes],
        tension=tension.rounded(),
        stiffness=[s if j % 2 else tension.rounded() + s for j, s in enumerate(stiffness)],
    )
