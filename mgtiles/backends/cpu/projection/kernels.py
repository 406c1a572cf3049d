"""Row kernels for the paper's update.

A row y is stored as two lines, 2y for its even columns and 2y + 1 for its odd ones, so that the
patches of one colour are evenly spaced along each line. Absent pixels are NaN in both u and f, and
stay so. Beyond its ends a line of u repeats the border for MARGIN values; f is absent there.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mgtiles.backends.cpu.codegen.layout import PARITIES, Plane
from mgtiles.backends.cpu.codegen.simd import (
    INT64,
    LANES,
    Floats,
    Integer,
    IntegerLike,
    Variable,
    Vector,
    call,
    emit,
    integer,
    lanes_within,
    loop,
    shuffle,
    vector,
    when,
)
from mgtiles.backends.cpu.codegen.wavefront import Turn
from mgtiles.backends.cpu.projection.planes import Cross, bending, forward_step

MARGIN = 32  # the ring of a patch of level 6 reaches 63 columns past the border
UNROLLED_SIZE = 7


class Fidelity(NamedTuple):
    alpha: Vector


class Weights(NamedTuple):
    distance: Vector
    residual: Vector


class Patches(NamedTuple):
    """LANES patches of one colour in a row. Their rings are squares of `size + 2` pixels."""

    size: int
    left: Integer  # the first column of the first ring

    def place(self, side: int) -> tuple[Integer, Integer]:
        """The line of a row that holds column `left + side`, and its place in that line."""
        column = self.left + side
        return column & 1, _halved(column)

    def pick(self, line: Floats, first: Integer, pair: IntegerLike) -> Vector:
        """One value for each patch, `pair` places after the one at `first`."""
        if self.size == 1:
            return line[first + pair]
        return line.every(self.size, first, pair if self.size <= UNROLLED_SIZE else integer(pair))

    def steps(self, count: int) -> Iterable[IntegerLike]:
        return range(count) if self.size <= UNROLLED_SIZE else loop(count)


def measure(
    turn: Turn,
    u: Plane,
    f: Plane,
    height: Integer,
    top: Integer,
    left: Integer,
    right: Integer,
    fidelity: Fidelity,
    *,
    curvature: str,
    holes: bool,
) -> None:
    """Log the energy of columns `left` to `right` in a row."""
    y, energy = top + turn.row, Variable(0)
    for side in loop(2):
        start = left + side
        count = _halved(right - start + 1)
        for chunk in loop(_vectors(count)):
            pixels = Patches(1, start - 1 + chunk * (2 * LANES))
            line, at = pixels.place(1)
            misfit = u.plain(2 * y + line)[at] - f.plain(2 * y + line)[at]
            term = bending(_crosses(u, height, y, pixels, holes), curvature)
            term += 0.5 * fidelity.alpha * misfit * misfit
            term = misfit.present().select(term) if holes else term
            energy.add(lanes_within(chunk * LANES, count).select(term))
    turn.log_energy(energy.get())


def correct_pixels(
    turn: Turn,
    u: Plane,
    f: Plane,
    height: Integer,
    width: Integer,
    top: Integer,
    left: Integer,
    weights: Weights,
    *,
    curvature: str,
    holes: bool,
) -> None:
    """Correct every other pixel of every other row, from (top, left) on."""
    y = top + 2 * turn.row
    own, data = u.plain(2 * y + left), f.plain(2 * y + left)
    for chunk in loop(_vectors(_halved(width + 1))):
        pixels, at = Patches(1, left - 1 + chunk * (2 * LANES)), chunk * LANES
        distance = forward_step(_crosses(u, height, y, pixels, holes), curvature, planes=8)
        own[at] += weights.distance * distance + weights.residual * (data[at] - own[at])
    _repeat_border(u, y, width)


def correct_patches(
    turn: Turn,
    u: Plane,
    f: Plane,
    height: Integer,
    width: Integer,
    top: Integer,
    left: Integer,
    chunks: Integer,
    leads: Integer,
    weights: Plane,
    residuals: Plane,
    moves: Plane,
    *,
    size: int,
    curvature: str,
    holes: bool,
) -> None:
    """Correct every other patch of every other row of patches, from the one at (top, left) on.

    `left` is at most 0. `residuals` and `moves` are rows of scratch. The first is zero beyond the
    window, and unless this call `leads` it still holds the column sums of the call before.
    """
    start = top + 2 * size * turn.row
    first_row = _larger(start, 0)
    rows, vectors = _smaller(start + size, height) - first_row, _vectors(_halved(width + 1))
    with when(leads.equals(1)):
        _sum_columns(u, f, first_row, rows, vectors, residuals)
    for chunk in loop(chunks):
        patches = Patches(size, left - 1 + chunk * (2 * size * LANES))
        crosses = _crosses(u, height, start + size // 2, patches, holes)
        distance = forward_step(crosses, curvature, planes=4 * (size + 1))
        weight, at = weights.plain(turn.row), chunk * (2 * LANES)
        move = weight[at] * distance + weight[at + LANES] * _sum(residuals, patches)
        _spread(move, patches, moves)
    for row in loop(rows):
        for line in PARITIES:
            own, added = u.plain(2 * (first_row + row) + line), moves.plain(line)
            for chunk in loop(vectors):
                own[chunk * LANES] += added[chunk * LANES]
        _repeat_border(u, first_row + row, width)


def _crosses(
    u: Plane, height: Integer, y: Integer, patches: Patches, holes: bool
) -> Iterator[Cross]:
    """Round the ring of patches whose centres lie in row y."""
    radius = (patches.size + 1) // 2

    def point(dy: IntegerLike, side: int, pair: IntegerLike) -> Vector:
        """Column `side + 2 * pair` of the ring."""
        line, first = patches.place(side)
        row = _smaller(_larger(y + dy, 0), height - 1)
        return patches.pick(u.plain(2 * row + line), first, pair)

    centre, along = point(0, radius % 2, radius // 2), Variable(-radius)
    for pair in patches.steps(radius):
        for side in PARITIES:
            down = 2 * pair + (side - radius)
            points = (
                point(-radius, side, pair),
                point(down, 0, radius),
                point(radius, side, -1 * pair + (radius - side)),
                point(-1 * down, 0, 0),
            )
            yield Cross(centre, points, radius**2 + along.get() * along.get(), holes)
            along.add(1)


def _sum_columns(
    u: Plane, f: Plane, top: Integer, rows: Integer, vectors: Integer, sums: Plane
) -> None:
    for chunk in loop(vectors):
        columns, at = [Variable(0) for _ in PARITIES], chunk * LANES
        for row in loop(rows):
            for line in PARITIES:
                residual = f.plain(2 * (top + row) + line)[at] - u.plain(2 * (top + row) + line)[at]
                columns[line].add(residual.present().select(residual))
        for line in PARITIES:
            sums.plain(line)[at] = columns[line].get()


def _sum(row: Plane, patches: Patches) -> Vector:
    """Across each patch."""
    lines = [(row.plain(line), first) for line, first in map(patches.place, PARITIES)]
    result = Variable(patches.pick(*lines[1], 0))
    for pair in patches.steps(patches.size // 2):
        for line in lines:
            result.add(patches.pick(*line, pair + 1))
    return result.get()


def _spread(values: Vector, patches: Patches, row: Plane) -> None:
    """Give each patch's columns its value, and the columns between the patches zero."""
    size = patches.size
    for side in PARITIES:
        line, first = patches.place(side)
        for start in range(0, size * LANES, LANES):
            places = (divmod(2 * (start + lane) + side, 2 * size) for lane in range(LANES))
            owners = (patch if 1 <= column <= size else LANES for patch, column in places)
            row.plain(line)[first + start] = shuffle(values, vector(0), owners)


def _repeat_border(u: Plane, y: Integer, width: Integer) -> None:
    last = width - 1
    ends = u.plain(2 * y)[0], u.plain(2 * y + (last & 1))[_halved(last)]
    left, right = (shuffle(end, end, [0] * LANES) for end in ends)
    for line in PARITIES:
        values, count = u.plain(2 * y + line), _halved(width + (1 - line))
        for offset in range(0, MARGIN, LANES):
            values[offset - MARGIN], values[count + offset] = left, right


def _halved(number: Integer) -> Integer:
    """Rounded down."""
    return Integer(emit().ashr(number.value, INT64(1)))


def _vectors(count: Integer) -> Integer:
    return Integer(emit().udiv((count + (LANES - 1)).value, INT64(LANES)))


def _smaller(first: Integer, second: IntegerLike) -> Integer:
    return Integer(call("llvm.smin.i64", INT64, first.value, integer(second).value))


def _larger(first: Integer, second: IntegerLike) -> Integer:
    return Integer(call("llvm.smax.i64", INT64, first.value, integer(second).value))
