"""Row kernels for the forward step: the energy, the force and the stiffness of each edge."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import and_

from mgtiles.backends.cpu.codegen.layout import PARITIES, Plane, Row, Rows
from mgtiles.backends.cpu.codegen.simd import Integer, Variable, Vector, both_ways, loop, total
from mgtiles.backends.cpu.codegen.wavefront import Turn
from mgtiles.backends.cpu.descent.bending import Local, Term, regularise

RING = ((0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1))

# A pixel stores four edges of the 2 x 2 cell whose lower right corner it is. These are their
# fields, numbered like the axes that they lie on, and their ends relative to that pixel.
WEST, FALLING, NORTH, RISING = range(4)
EDGE_ENDS = (((0, 0), (0, -1)), ((0, 0), (-1, -1)), ((0, 0), (-1, 0)), ((0, -1), (-1, 0)))

# Pulls on columns -1 and 2 belong in other lanes. They wait in a field of their own, under the
# column that they came from, so that all stores stay aligned.
NEAR, FAR = range(2)
SLOTS = {-1: (0, FAR), 0: (0, NEAR), 1: (1, NEAR), 2: (1, FAR)}


def forward(
    turn: Turn,
    chunks: Integer,
    data: Plane,
    current: Plane,
    counted: Rows,
    inherited: Rows,
    pulls: Rows,
    shares: Rows,
    stiffness: Rows,
    term: Term,
    *,
    curvature: str,
    energy_only: bool,
) -> None:
    """Log a row's energy, add its pulls on the rows around it, and set its shares of stiffness.

    `counted` holds the energy's constant term inside the core and NaN outside. `inherited` is
    `pulls`, but blank for the first row, which no row above has started.
    """
    y = turn.row
    rows = {dy: current(y + dy) for dy in (-1, 0, 1)}
    targets = {dy: pulls(y + dy, fields=2) for dy in (-1, 0, 1)}
    sources = {-1: targets[-1], 0: inherited(y, fields=2)}
    observed, constant, given = data(y), counted(y), shares(y, fields=4)
    above, edges = shares(y - 1, fields=4), stiffness(y, fields=4)
    upcoming = current(y + 2), data(y + 1)
    energy = Variable(0)
    for chunk in loop(chunks):
        for row in upcoming:
            row.prefetch(chunk)
        u = {(dy, x): rows[dy][chunk, x] for dy in rows for x in range(-1, 3)}
        present = reduce(and_, (u[dy, x].present(u[dy, x + 2]) for dy in rows for x in (-1, 0)))
        for complete in both_ways(present.all()):
            sums: dict[tuple[int, int], Vector] = {}
            for column in PARITIES:
                around = [u[dy, column + dx] for dy, dx in RING]
                here = u[0, column]
                d = _linked([other - here for other in around], here, around, complete)
                local = regularise(d, term, curvature)
                misfit = observed[chunk, column] - here
                density = constant[chunk, column] + term.area_weight * local.area
                density = density + term.bending_weight * local.bending + (misfit * 0.5) * misfit
                energy.add(density.at_least(0))
                if energy_only:
                    continue
                for axis, share in enumerate(local.stiffness):
                    given[chunk, column, axis] = share if complete else here * 0 + share.rounded()
                bends = _linked(local.bends, here, around, complete)
                for dy, dx, pull in _pulls(misfit, d, bends, local):
                    key = dy, column + dx
                    if key not in sums and dy in sources:
                        sums[key] = sources[dy][chunk, *SLOTS[column + dx]]
                    sums[key] = sums[key] + pull if key in sums else pull.rounded()
                for dy, x in [key for key in sums if column == 1 or key[1] == -1]:
                    targets[dy][chunk, *SLOTS[x]] = sums.pop((dy, x))
        if not energy_only:
            _join_shares(chunk, {0: given, -1: above}, edges)
    turn.log_energy(energy.get())


def _linked(
    values: list[Vector], here: Vector, around: list[Vector], complete: bool
) -> list[Vector]:
    """A value for each neighbour, made zero where either end of the edge is absent."""
    if complete:
        return values
    return [here.present(other).select(value) for other, value in zip(around, values, strict=True)]


def _pulls(
    misfit: Vector, d: list[Vector], bends: list[Vector], local: Local
) -> Iterator[tuple[int, int, Vector]]:
    """Terms of the force that a pixel's energy puts on itself and on its neighbours."""
    yield 0, 0, misfit
    yield 0, 0, local.tension * ((d[0] + d[4]) + (d[2] + d[6]))
    for diagonal in range(2):
        yield 0, 0, local.gains[diagonal] * total(bends[diagonal::2])
    for k, (dy, dx) in enumerate(RING):
        yield dy, dx, -(local.gains[k % 4] * bends[k])
        if k % 2 == 0:
            yield dy, dx, -(local.tension * d[k])


def _join_shares(chunk: Integer, shares: dict[int, Row], edges: Row) -> None:
    """An edge's stiffness is the sum of the shares of its ends, or zero if one of them is NaN."""
    sums = {
        (column, axis): total(shares[y][chunk, column + x, axis] for y, x in ends)
        for axis, ends in enumerate(EDGE_ENDS)
        for column in PARITIES
    }
    for (column, axis), both in sums.items():
        edges[chunk, column, axis] = both.at_least(0)


def join_pulls(turn: Turn, chunks: Integer, pulls: Rows, force: Rows) -> None:
    """The force, which is NaN at absent pixels."""
    parts, whole = pulls(turn.row, fields=2), force(turn.row)
    for chunk in loop(chunks):
        for column, source in zip(PARITIES, (-1, 2), strict=True):
            whole[chunk, column] = parts[chunk, column, NEAR] + parts[chunk, source, FAR]
