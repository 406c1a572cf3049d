"""The kernel that filters one row of blocks and adds them to the weighted average.

It takes a panel at a time: as many blocks side by side as fill a vector, or one block if that
takes several. A slice of a panel is transformed down its columns, transposed within each block,
and transformed again. A vector then holds one horizontal frequency, and its lanes the vertical
frequencies of each block. Blocks never share a lane, so one that holds a NaN spoils no other.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen.simd import (
    LANES,
    Floats,
    Integer,
    IntegerLike,
    Variable,
    Vector,
    loop,
    shuffle,
    total,
    vector,
    when,
)
from mgtiles.backends.cpu.codegen.wavefront import Turn
from mgtiles.backends.cpu.refine import dct
from mgtiles.backends.refine import Blocks, Noise, Shrinkage, shrinkage

Panel: TypeAlias = list[list[Vector]]  # the vectors of each row of one slice
Transform: TypeAlias = Callable[[Sequence[Vector]], list[Vector]]

TABLES = (*Shrinkage._fields, "value_window")
SCRATCH_FLOATS = 3 * 8 * 8 * LANES
# Floats in a field of a row. A constant spares the kernel its address arithmetic, and an odd number
# of cache lines spreads the rows over the cache's sets.
PITCH = 16 * 45


class Field(IntEnum):
    """The rows of floats that stand for one row of pixels."""

    RESIDUAL = 0  # the noisy image less the pilot
    PILOT = 1
    TOTAL = 2  # of the blocks' weighted changes to the pilot
    WEIGHT = 3


@lru_cache(maxsize=256)
def tables(three_d: bool, blocks: Blocks, depth: int, noise: Noise) -> NDArray[np.float32]:
    """The shrinkage as (slice, row, table, lane), with the fast transforms' factors in it."""
    plain = shrinkage(three_d, blocks, depth, noise)
    sizes = depth, blocks.side, blocks.side
    before, after = (
        np.einsum("z,y,x->zyx", *map(factors, sizes))
        for factors in (dct.forward_factors, dct.inverse_factors)
    )
    found = plain._asdict()
    for name in ("noisy_energy", "pilot_energy", "own_pilot"):
        found[name] = found[name] * before**2
    found = {name: np.broadcast_to(each, sizes).swapaxes(1, 2) for name, each in found.items()}
    found |= {"window": plain.window, "value_window": plain.window * after}
    rows = np.tile(np.stack([found[name] for name in TABLES], axis=2), -(-LANES // blocks.side))
    result = aligned(rows.shape)
    result[...] = rows
    return result


def aligned(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """An empty array that starts at a cache line."""
    size = math.prod(shape)
    room = np.empty(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(shape)


def filter_blocks(
    turn: Turn,
    layer: Integer,
    corner: Integer,
    panels: Integer,
    scratch: Integer,
    *,
    depth: int,
    side: int,
) -> None:
    """`layer` points to the blocks' depth (0 to skip them), their tables, and each slice's rows.

    The first block starts `corner` floats into a slice.
    """
    count = layer.word(0)
    with when(count >= 1):
        for number in loop(panels):
            start = corner + turn.row * (side * len(Field)) * PITCH + number * max(side, LANES)
            panel = _Panel(layer, start, side)
            if depth == 1:
                panel.filter_slice()
            else:
                panel.filter_stack(count, depth, Floats(scratch))


class _Panel:
    def __init__(self, layer: Integer, start: Integer, side: int) -> None:
        self._layer, self._start, self._side = layer, start, side
        self._parts = max(side // LANES, 1)
        self._places = [(row, part) for row in range(side) for part in range(self._parts)]

    def filter_slice(self) -> None:
        residual, pilot = (self._read(0, field) for field in (Field.RESIDUAL, Field.PILOT))
        energy = self._panel(lambda i, j: self._energy(0, i, j, residual[i][j], pilot[i][j]))
        change, noise = self._shrink(0, residual, pilot, energy)
        self._add(0, change, self._weight(noise))

    def filter_stack(self, count: Integer, most: int, scratch: Floats) -> None:
        """Three panels for each slice pass through `scratch`; the change replaces the first."""
        size = len(self._places)

        def at(z: IntegerLike, kind: IntegerLike, index: IntegerLike) -> IntegerLike:
            return ((z * 3 + kind) * size + index) * LANES

        def load(z: Integer, kind: int) -> Panel:
            return self._panel(lambda i, j: scratch[at(z, kind, i * self._parts + j)])

        def store(z: Integer, kind: IntegerLike, panel: Panel) -> None:
            for index, (i, j) in enumerate(self._places):
                scratch[at(z, kind, index)] = panel[i][j]

        for z in loop(count):
            for field in (Field.RESIDUAL, Field.PILOT):
                store(z, field, self._read(z, field))
        for depth in range(1, most + 1):
            with when(count.equals(depth)):
                for index in loop(size):  # one vector to a row: deep blocks are narrow
                    found = [
                        dct.forward([scratch[at(z, kind, index)] for z in range(depth)])
                        for kind in (0, 1)
                    ]
                    pairs = list(enumerate(zip(*found, strict=True)))
                    energy = [self._energy(k, index, 0, *pair) for k, pair in pairs]
                    for k, pair in pairs:
                        for kind, value in enumerate((*pair, _sum_around(energy, k))):
                            scratch[at(k, kind, index)] = value
        noise = Variable(0)
        for z in loop(count):
            change, passed = self._shrink(z, load(z, 0), load(z, 1), load(z, 2))
            store(z, 0, change)
            noise.add(passed)
        for depth in range(2, most + 1):
            with when(count.equals(depth)):
                for index in loop(size):
                    column = [scratch[at(z, 0, index)] for z in range(depth)]
                    for k, value in enumerate(dct.inverse(column)):
                        scratch[at(k, 0, index)] = value
        weight = self._weight(noise.get())
        for z in loop(count):
            self._add(z, load(z, 0), weight)

    def _read(self, z: IntegerLike, field: Field) -> Panel:
        pixels = Floats(self._layer.word(2 + z))
        panel = self._panel(lambda i, j: pixels[self._offset(field, i, j)])
        if isinstance(z, Integer):  # a stack has more rows than the processor can follow
            for row in range(self._side):
                for each in (field, Field(field + Field.TOTAL)):
                    pixels.prefetch(self._offset(each, row, 0) + 48)
        return self._transform(dct.forward, panel)

    def _energy(
        self, z: IntegerLike, row: IntegerLike, part: int, residual: Vector, pilot: Vector
    ) -> Vector:
        table, noisy = self._tables(z, row, part), residual + pilot
        energy = noisy * noisy * table("noisy_energy") + pilot * pilot * table("pilot_energy")
        return energy.rounded()

    def _shrink(
        self, z: IntegerLike, residual: Panel, pilot: Panel, energy: Panel
    ) -> tuple[Panel, Vector]:
        """The change to the pilot's coefficients, and the noise that each lane lets through."""
        change: Panel = []
        noise = vector(0)
        columns = list(zip(*energy, strict=True))
        for i in range(self._side):
            change.append([])
            sums = _sum_across([_sum_around(column, i) for column in columns], self._side)
            for j, (r, p, around) in enumerate(zip(residual[i], pilot[i], sums, strict=True)):
                table = self._tables(z, i, j)
                near = (around * table("neighbours") - table("threshold")).at_least(0)
                signal = p * p * table("own_pilot") + near
                rest = vector(1) / (signal + 1)
                gain = (signal * rest).rounded()
                change[i].append(gain * r - p * table("fading") * rest)
                noise = noise + gain * gain * table("noise")
        return change, noise

    def _weight(self, noise: Vector) -> Vector:
        """Each block's weight, in all its lanes."""
        for step in _steps(self._side):
            noise = noise + shuffle(noise, noise, (lane ^ step for lane in range(LANES)))
        return vector(1) / (noise + self._tables(0, 0, 0)("least_noise"))

    def _add(self, z: IntegerLike, change: Panel, weight: Vector) -> None:
        pixels, whole = Floats(self._layer.word(2 + z)), weight.present()
        values = self._transform(dct.inverse, change)
        # Choosing between the old sum and the new would be a masked store, which is slow on AMD.
        weight = whole.select(weight)
        for i, j in self._places:
            table = self._tables(z, i, j)
            terms = whole.select(values[i][j] * table("value_window")), table("window")
            for field, term in zip((Field.TOTAL, Field.WEIGHT), terms, strict=True):
                place = self._offset(field, i, j)
                pixels[place] = pixels[place] + term * weight

    def _transform(self, transform: Transform, panel: Panel) -> Panel:
        return _down_columns(transform, _transpose(_down_columns(transform, panel)))

    def _tables(self, z: IntegerLike, row: IntegerLike, part: int) -> Callable[[str], Vector]:
        floats, first = Floats(self._layer.word(1)), (z * self._side + row) * len(TABLES)
        return lambda name: floats[((first + TABLES.index(name)) * self._parts + part) * LANES]

    def _offset(self, field: Field, row: int, part: int) -> Integer:
        return self._start + (PITCH * (row * len(Field) + field) + part * LANES)

    def _panel(self, entry: Callable[[int, int], Vector]) -> Panel:
        return [[entry(i, j) for j in range(self._parts)] for i in range(self._side)]


def _down_columns(transform: Transform, panel: Panel) -> Panel:
    return [list(row) for row in zip(*map(transform, zip(*panel, strict=True)), strict=True)]


def _transpose(panel: Panel) -> Panel:
    """Each block transposed in its place."""
    size, parts = min(len(panel), LANES), range(len(panel[0]))
    squares = [[[row[j] for row in panel[i * size :][:size]] for i in parts] for j in parts]
    for square in (each for row in squares for each in row):
        for step in _steps(size):
            low = [lane - step + LANES if lane & step else lane for lane in range(LANES)]
            for i in (i for i in range(size) if not i & step):
                pair = square[i], square[i + step]
                square[i] = shuffle(*pair, low)
                square[i + step] = shuffle(*pair, (lane + step for lane in low))
    return [list(row) for band in squares for row in zip(*band, strict=True)]


def _steps(side: int) -> list[int]:
    return [step for step in (1, 2, 4, 8) if step < min(side, LANES)]


def _sum_around(values: Sequence[Vector], index: int) -> Vector:
    return total(values[max(index - 1, 0) : index + 2])


def _sum_across(row: list[Vector], side: int) -> list[Vector]:
    """Each lane plus its two neighbours in the same block."""
    before = [lane - 1 if lane % side else 2 * LANES - 1 for lane in range(LANES)]
    after = [lane + 1 if (lane + 1) % side else LANES for lane in range(LANES)]
    padded = [vector(0), *row, vector(0)]
    return [
        here + shuffle(here, padded[j], before) + shuffle(here, padded[j + 2], after)
        for j, here in enumerate(row)
    ]
