"""Row kernels for the backward step.

Summed by patch, each level is a nine-point problem like the finest one. `restrict` sets it up,
`relax` sweeps it once from zero, and `prolong` adds the outcome to the pixels.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

from mgtiles.backends.cpu.codegen.layout import PARITIES, Rows
from mgtiles.backends.cpu.codegen.simd import (
    LANES,
    Floats,
    Integer,
    IntegerLike,
    Variable,
    Vector,
    integer,
    loop,
    shuffle,
    total,
    vector,
    when,
)
from mgtiles.backends.cpu.codegen.wavefront import Turn
from mgtiles.backends.cpu.descent.forward import EDGE_ENDS, FALLING, NORTH, RISING, WEST
from mgtiles.backends.protocol import Colours

FORCE, MASS = range(2)
LARGEST_UNROLLED = 7  # wider patches take little of the time, and would be slow to compile

# `restrict` first sums down each column into lines, plain arrays of even or of odd columns.
# What is then summed across a patch has a third line, for the sum of each even-odd pair.
SUMMED, PICKED = ("force", "mass", "north"), ("outflow", "west", "falling", "rising")
PAIRS = 2
LINES = [(name, part) for name in SUMMED + PICKED for part in range(2 + (name in SUMMED))]


def colour_lags(colours: Colours) -> list[int]:
    """How many rows each colour must stay behind the first."""
    lags = [0]
    for before, after in pairwise(colours):
        lags.append(lags[-1] + (before[0] != after[0]))
    return lags


def relax(
    turn: Turn,
    chunks: Integer,
    height: Integer,
    parity: Integer,
    loads: Rows,
    stiffness: Rows,
    correction: Rows,
    *,
    colours: Colours,
    patches: bool,
) -> None:
    """Set the correction of each colour, in the row where it is due. `parity` is row 0's.

    For pixels, `loads` is the force; for patches, the force and the mass.
    """
    for index, lag in enumerate(colour_lags(colours)):
        y, (row, column) = turn.row - lag, colours[index]
        with when((y >= 0) & (y < height) & ((y + parity) & 1).equals(row)):
            load = loads(y, fields=1 + patches)
            edges = {dy: stiffness(y + dy, fields=4) for dy in (0, 1)}
            values = {dy: correction(y + dy) for dy in (-1, 0, 1)}
            for chunk in loop(chunks):
                force, weights = load[chunk, column, FORCE], []
                pull = force
                for axis, ends in enumerate(EDGE_ENDS):
                    for (y0, x0), (y1, x1) in (ends, ends[::-1]):
                        weights.append(edges[-y0][chunk, column - x0, axis])
                        dy, x = y1 - y0, column + x1 - x0
                        if ((row + dy) % 2, x % 2) in colours[:index]:  # the others are still zero
                            pull += weights[-1] * values[dy][chunk, x]
                mass = load[chunk, column, MASS].at_least(1) if patches else vector(1)
                change = pull / (mass + total(weights[:4]) + total(weights[4:]))
                values[0][chunk, column] = change if patches else force.present().select(change)


def clear(turn: Turn, chunks: Integer, correction: Rows) -> None:
    row = correction(turn.row)
    for chunk in loop(chunks):
        row[chunk, 0] = row[chunk, 1] = 0


def restrict(
    turn: Turn,
    chunks: Integer,
    coarse_chunks: Integer,
    top: Integer,
    left: Integer,
    force: Rows,
    stiffness: Rows,
    correction: Rows,
    scratch: Rows,
    coarse_loads: Rows,
    coarse_stiffness: Rows,
    *,
    size: int,
) -> None:
    """Set up a row of patches. The first patch starts at row `top` and column `2 * left`."""
    lines = {key: scratch.plain(index) for index, key in enumerate(LINES)}
    for chunk in loop(chunks):
        sums = _sum_columns(top + turn.row * size, size, chunk, force, stiffness, correction)
        for (name, part), line in lines.items():
            parts = PARITIES if part == PAIRS else [part]
            line[chunk * LANES] = total(sums[column][name] for column in parts)

    loads, edges = coarse_loads(turn.row, fields=2), coarse_stiffness(turn.row, fields=4)
    for chunk in loop(coarse_chunks):
        first = left + chunk * (size * LANES)
        summed = {name: _sum_patches(lines, name, size, first) for name in SUMMED}
        picked = {
            name: [_pick(lines[name, c], size, first, c * (size // 2)) for c in PARITIES]
            for name in PICKED
        }
        outflow = [*picked["outflow"], _pick(lines["outflow", 0], size, first + size, 0)]
        for c in PARITIES:
            loads[chunk, c, FORCE] = summed["force"][c] - outflow[c] + outflow[c + 1]
            loads[chunk, c, MASS] = summed["mass"][c]
            edges[chunk, c, WEST] = picked["west"][c]
            edges[chunk, c, FALLING] = picked["falling"][c]
            edges[chunk, c, RISING] = picked["rising"][c]
            corners = picked["falling"][c] + picked["rising"][c]
            edges[chunk, c, NORTH] = summed["north"][c] - corners


def _sum_columns(
    top: Integer, size: int, chunk: Integer, force: Rows, stiffness: Rows, correction: Rows
) -> list[dict[str, Vector]]:
    """Sums down the even and the odd columns of a row of patches.

    `force` is the residual that a column's pixels and edges bring to the row of patches, and
    `outflow` is the part of it that goes to the column on the left.
    """

    def edge(y: Integer, column: int, axis: int) -> Vector:
        return stiffness(y, fields=4)[chunk, column, axis]

    def flow(y: Integer, column: int, axis: int) -> Vector:
        """Along an edge, into the first of its ends."""
        into, source = (correction(y + dy)[chunk, column + dx] for dy, dx in EDGE_ENDS[axis])
        return edge(y, column, axis) * (source - into)

    def add_row(y: Integer, crossing: Iterable[int]) -> None:
        for c in PARITIES:
            pull = force(y)[chunk, c]
            present, change = pull.present(), pull - correction(y)[chunk, c]
            inside[c].set(present.select(inside[c].get() + change, inside[c].get()))
            mass[c].set(present.select(mass[c].get() + 1, mass[c].get()))
            for axis in crossing:
                west[c].add(edge(y, c, axis))
                leftward[c].add(flow(y, c, axis) if axis == RISING else -flow(y, c, axis))

    inside, mass, west, leftward = ([Variable(-0.0) for _ in PARITIES] for _ in range(4))
    add_row(top, [WEST])
    for row in _steps(size - 1, size):
        add_row(top + row + 1, [WEST, FALLING, RISING])
    sums, below = [], top + size
    for c in PARITIES:
        to_left = flow(top, c, RISING) - flow(below, c, FALLING)
        to_right = inside[c].get() + flow(top, c, NORTH) + flow(top, c, FALLING)
        falling, rising = edge(top, c, FALLING), edge(top, c, RISING)
        sums.append(
            {
                "force": to_right - flow(below, c, NORTH) - flow(below, c, RISING) + to_left,
                "mass": mass[c].get(),
                "north": edge(top, c, NORTH) + (falling + rising),
                "outflow": leftward[c].get() + to_left,
                "west": west[c].get(),
                "falling": falling,
                "rising": rising,
            }
        )
    return sums


def _sum_patches(
    lines: dict[tuple[str, int], Floats], name: str, size: int, first: Integer
) -> list[Vector]:
    """Across the even and the odd patches. Two of them span `size` pairs and split the middle."""
    middle = size // 2
    sums = [Variable(_pick(lines[name, c], size, first, middle)) for c in PARITIES]
    for pair in _steps(middle, size):
        for c in PARITIES:
            sums[c].add(lines[name, PAIRS].every(size, first, pair + c * (middle + 1)))
    return [each.get() for each in sums]


def _pick(line: Floats, size: int, first: Integer, offset: int) -> Vector:
    return line.every(size, first, offset if size <= LARGEST_UNROLLED else integer(offset))


def _steps(count: int, size: int) -> Iterable[IntegerLike]:
    return range(count) if size <= LARGEST_UNROLLED else loop(count)


def prolong(
    turn: Turn,
    chunks: Integer,
    coarse_chunks: Integer,
    top: Integer,
    left: Integer,
    height: Integer,
    coarse_correction: Rows,
    scratch: Rows,
    correction: Rows,
    *,
    size: int,
) -> None:
    """Add the corrections of a row of patches to their pixels."""
    patches, lines = coarse_correction(turn.row), [scratch.plain(c) for c in PARITIES]
    for chunk in loop(coarse_chunks):
        even, odd = patches[chunk, 0], patches[chunk, 1]
        for column in PARITIES:
            for start in range(0, size * LANES, LANES):
                owners = ((2 * (start + lane) + column) // size for lane in range(LANES))
                spread = shuffle(even, odd, (n // 2 + n % 2 * LANES for n in owners))
                lines[column][left + chunk * (size * LANES) + start] = spread
    for offset in loop(size):
        y = top + turn.row * size + offset
        with when((y >= 0) & (y < height)):
            row = correction(y)
            for chunk in loop(chunks):
                for column in PARITIES:
                    row[chunk, column] += lines[column][chunk * LANES]
