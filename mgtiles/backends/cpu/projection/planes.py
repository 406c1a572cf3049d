"""The paper's tangent planes, for a vector of patches at a time.

The planes come in fours. Four ring points a quarter turn apart form a cross, and each of them is
the P of one plane, whose Q is the point opposite and whose R is the next one round.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from math import inf
from typing import NamedTuple

from mgtiles.backends.cpu.codegen.simd import Mask, Variable, Vector, emit, total

HUGE = 1e38


class Cross:
    def __init__(self, centre: Vector, points: Sequence[Vector], h2: Vector, holes: bool) -> None:
        """`h2` is the square of the points' distance from the centre, in pixels."""
        rises = [point - centre for point in points]
        if holes:
            points = rises = [rise.present().select(rise) for rise in rises]
        # The paper's (P + Q - 2R)^2 + (P - Q)^2 is 2 (P - R)^2 + 2 (Q - R)^2, and neighbouring
        # planes share those terms. The normals here are squared, and scaled by h2 / 2.
        sides = [points[k] - points[k - 3] for k in range(4)]
        terms = [h2 + side * side for side in sides]
        self._normals = [terms[k] + terms[k - 3] for k in range(4)]
        self._chords = [rises[k] + rises[k - 2] for k in range(2)]
        self._arcs = [h2 + rise * rise for rise in rises]
        self._scale = 0.5 * h2 * (0.5 * h2).inverse_root()

    def distance_sum(self) -> Vector:
        roots = [normal.inverse_root() for normal in self._normals]
        return self._scale * total(self._chords[k] * (roots[k] + roots[k - 2]) for k in range(2))

    def tangents(self) -> list[Tangent]:
        distances = (
            self._scale * self._chords[k % 2] * self._normals[k].inverse_root() for k in range(4)
        )
        return [Tangent(d / arc, d) for d, arc in zip(distances, self._arcs, strict=True)]

    def curvatures(self) -> list[Vector]:
        """Those of `tangents`, without its divisions. The product under the root can overflow."""
        squares = (
            normal * arc * arc for normal, arc in zip(self._normals, self._arcs, strict=True)
        )
        roots = [square.at_most(HUGE).inverse_root() for square in squares]
        return [self._scale * self._chords[k % 2] * roots[k] for k in range(4)]


class Tangent(NamedTuple):
    curvature: Vector
    distance: Vector


def bending(crosses: Iterable[Cross], curvature: str) -> Vector:
    """|H| or |K|."""
    kappas = [kappa for cross in crosses for kappa in cross.curvatures()]
    least, most = reduce(Vector.at_most, kappas), reduce(Vector.at_least, kappas)
    return _absolute(0.5 * (least + most) if curvature == "mean" else least * most)


def forward_step(crosses: Iterable[Cross], curvature: str, planes: int) -> Vector:
    """The paper's Proposition 1 or 2. `crosses` may come from a `loop`."""
    if curvature == "mean":
        distances = Variable(0)
        for cross in crosses:
            distances.add(cross.distance_sum())
        return distances.get() * (1 / planes)
    least, most = _Extreme(inf, "<"), _Extreme(-inf, ">")
    for cross in crosses:
        for tangent in cross.tangents():
            least.offer(tangent)
            most.offer(tangent)
    flatter = _compare("<=", _absolute(least.curvature.get()), _absolute(most.curvature.get()))
    return flatter.select(least.distance.get(), most.distance.get())


class _Extreme:
    """The plane of least, or of greatest, curvature so far."""

    def __init__(self, start: float, better: str) -> None:
        self.curvature, self.distance, self._better = Variable(start), Variable(0), better

    def offer(self, tangent: Tangent) -> None:
        wins = _compare(self._better, tangent.curvature, self.curvature.get())
        self.curvature.set(wins.select(tangent.curvature, self.curvature.get()))
        self.distance.set(wins.select(tangent.distance, self.distance.get()))


def _compare(symbol: str, first: Vector, second: Vector) -> Mask:
    return Mask(emit().fcmp_ordered(symbol, first.value, second.value))


def _absolute(value: Vector) -> Vector:
    return value.at_least(-value)
