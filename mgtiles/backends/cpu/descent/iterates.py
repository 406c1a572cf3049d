"""Row kernels that bring the iterates in, move them on, and take them out."""

from __future__ import annotations

import math
from typing import NamedTuple

from mgtiles.backends.cpu.codegen.layout import CHUNK, PARITIES, Plane, Rows
from mgtiles.backends.cpu.codegen.simd import (
    LANES,
    Integer,
    Vector,
    both_ways,
    lanes_within,
    loop,
    shuffle,
    total,
)
from mgtiles.backends.cpu.codegen.wavefront import Turn
from mgtiles.backends.cpu.descent.forward import RING


def split(
    turn: Turn, chunks: Integer, indent: Integer, width: Integer, source: Plane, target: Plane
) -> None:
    """Copy a plain row into chunks, `indent` columns in, with NaN on both sides."""
    plain, row = source.plain(turn.row), target(turn.row)
    for chunk in loop(chunks):
        x = chunk * CHUNK - indent
        for whole in both_ways((x >= 0) & (x + CHUNK <= width)):
            low, high = (
                plain[at] if whole else plain.read(at, lanes_within(at, width), math.nan)
                for at in (x, x + LANES)
            )
            for column in PARITIES:
                row[chunk, column] = shuffle(low, high, range(column, CHUNK, 2))


def merge(
    turn: Turn, chunks: Integer, indent: Integer, width: Integer, source: Plane, target: Plane
) -> None:
    """The inverse of `split`."""
    row, plain = source(turn.row), target.plain(turn.row)
    for chunk in loop(chunks):
        x, even, odd = chunk * CHUNK - indent, row[chunk, 0], row[chunk, 1]
        for half in (0, LANES):
            lanes = (n // 2 + n % 2 * LANES for n in range(half, half + LANES))
            plain.write(x + half, lanes_within(x + half, width), shuffle(even, odd, lanes))


class Clip(NamedTuple):
    low: Vector
    high: Vector


def smooth(turn: Turn, chunks: Integer, source: Plane, target: Plane, clip: Clip) -> None:
    """One binomial blur, of differences that are clipped."""
    rows, result = {dy: source(turn.row + dy) for dy in (-1, 0, 1)}, target(turn.row)
    for chunk in loop(chunks):
        for column in PARITIES:
            here = rows[0][chunk, column]
            steps = [rows[y][chunk, column + x] - here for y, x in RING]
            d = [
                step.present().select(step.at_least(clip.low).at_most(clip.high)) for step in steps
            ]
            result[chunk, column] = here + (total(d[1::2]) + total(d[::2]) * 2) * (1 / 16)


def copy(turn: Turn, chunks: Integer, source: Plane, target: Plane) -> None:
    row, result = source(turn.row), target(turn.row)
    for chunk in loop(chunks):
        for column in PARITIES:
            result[chunk, column] = row[chunk, column]


def mark_absent(turn: Turn, chunks: Integer, data: Plane, current: Plane) -> None:
    """The other kernels know an absent pixel by NaN in the iterate."""
    observed, row = data(turn.row), current(turn.row)
    for chunk in loop(chunks):
        for column in PARITIES:
            present = observed[chunk, column].present()
            row[chunk, column] = present.select(row[chunk, column], math.nan)


def advance(turn: Turn, chunks: Integer, correction: Rows, current: Plane, previous: Plane) -> None:
    change, now, before = correction(turn.row), current(turn.row), previous(turn.row)
    stride, momentum, upcoming = turn.stride(), turn.momentum(), previous(turn.row + 1)
    for chunk in loop(chunks):
        upcoming.prefetch(chunk)
        for column in PARITIES:
            moved = now[chunk, column] + stride * change[chunk, column]
            now[chunk, column] = moved + momentum * (moved - before[chunk, column])
            before[chunk, column] = moved
