"""The kernels that finish a row: average the blocks, and put back what they lost."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Iterable
from math import nan
from typing import TYPE_CHECKING, Any

from mgtiles.backends.cpu.codegen.simd import (
    LANES,
    Floats,
    Integer,
    IntegerLike,
    Vector,
    lanes_within,
    loop,
    total,
    vector,
    when,
)
from mgtiles.backends.cpu.codegen.wavefront import Turn
from mgtiles.backends.cpu.refine.blocks import PITCH, Field
from mgtiles.backends.refine import GUARD_RADIUS, NARROW, PILOT_WEIGHT, WIDE, Guard

# These replace the fields of a row once all its blocks are in.
LEFT, EXCESS, REMOVED, LOST = Field
BLURRED = {LEFT: WIDE, EXCESS: NARROW, REMOVED: WIDE}

if TYPE_CHECKING:
    GuardVectors = Any
else:
    GuardVectors = namedtuple("GuardVectors", Guard._fields)


def weigh_evidence(
    turn: Turn,
    addresses: Integer,
    corner: Integer,
    vectors: Integer,
    top: Integer,
    left: Integer,
    height: Integer,
    width: Integer,
    guard: GuardVectors,
) -> None:
    """Turn a row's fields into what the guard averages, which is zero beyond the window.

    `addresses` points to those of the slice's fields (0 to skip it), its noisy pixels, its pilot
    and its result. The first row starts `corner` floats into the fields, and at (`top`, `left`)
    in a window of `height` x `width`.
    """
    with when(addresses.word(0) >= 1):
        fields, noisy = Floats(addresses.word(0)), Floats(addresses.word(1))
        row = top + turn.row
        start = corner + turn.row * len(Field) * PITCH
        for number in loop(vectors):
            column, at = left + number * LANES, start + number * LANES
            inside = lanes_within(column, width) & lanes_within(row * LANES, height * LANES)
            present = noisy.read(row * width + column, inside, nan).present()
            weight = fields[at + PITCH * Field.WEIGHT] + PILOT_WEIGHT
            lost = -(fields[at + PITCH * Field.TOTAL] / weight)
            residual = fields[at + PITCH * Field.RESIDUAL]
            rest = residual + lost
            excess = lost * (rest + rest - guard.caution * lost)
            for field, value in zip(BLURRED, (rest, excess, residual * residual), strict=True):
                fields[at + PITCH * field] = present.select(value)
            fields[at + PITCH * LOST] = present.select(lost, nan)


def write_result(
    turn: Turn,
    addresses: Integer,
    corner: Integer,
    vectors: Integer,
    columns: Integer,
    pilot_pitch: Integer,
    result_pitch: Integer,
    scratch: Integer,
    guard: GuardVectors,
) -> None:
    """Write `columns` pixels of a row. The other arguments are as for `weigh_evidence`."""
    with when(addresses.word(0) >= 1):
        fields, pilot, result = (Floats(addresses.word(index)) for index in (0, 2, 3))
        sums, down = Floats(scratch), len(Field) * PITCH
        start = corner + turn.row * down
        for number in loop(vectors):
            for field, taps in BLURRED.items():
                at = PITCH * field + number * LANES
                sums[at] = _blur(fields, start + at, down, taps)
        for number in loop(vectors):
            x = number * LANES
            bump, excess, removed = (
                _blur(sums, PITCH * field + x, 1, taps) for field, taps in BLURRED.items()
            )
            power = (bump * bump).rounded()
            excess = excess + guard.spot_evidence * power
            trust = (guard.trust_slope * excess - guard.trust_start).at_least(0)
            noiseless = (vector(1) - guard.quiet_slope * removed).at_least(0)
            doubt = (vector(1) - trust - noiseless).at_least(0)
            gate = (guard.spot_slope * power - guard.spot_start).at_least(0).at_most(1)
            lost = fields[start + (down + 1) * GUARD_RADIUS + PITCH * LOST + x]
            change = guard.share * doubt * (guard.spot_gain * bump * gate - lost)
            inside = lanes_within(x, columns)
            value = pilot.read(turn.row * pilot_pitch + x, inside, 0) + change
            result.write(turn.row * result_pitch + x, inside, value)


def _blur(floats: Floats, first: Integer, step: IntegerLike, taps: Iterable[float]) -> Vector:
    return total(floats[first + step * index] * tap for index, tap in enumerate(taps))
