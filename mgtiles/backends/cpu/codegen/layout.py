"""How rows of pixels lie in memory.

A row is a series of chunks of 2 * LANES pixels, with a margin of one chunk at either end. For
each field, a chunk holds a vector of its even columns and one of its odd columns. So a vector
has a single colour, and every load is aligned.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen.simd import (
    LANES,
    Floats,
    Integer,
    IntegerLike,
    Vector,
    VectorLike,
    shuffle,
)

CHUNK = 2 * LANES
PARITIES = (0, 1)
CACHE_LINE, HUGE_PAGE = 64, 2**21  # bytes

Table: TypeAlias = NDArray[np.int64]


class Row:
    """A row as a kernel sees it, indexed by chunk, column and, if it has several, field.

    Column 0 is the chunk's even pixels and 1 its odd ones; -1 and 2 are their outer neighbours.
    """

    def __init__(self, address: Integer, fields: int = 1) -> None:
        self._floats, self._fields = Floats(address), fields

    def __getitem__(self, key: tuple[Integer, int] | tuple[Integer, int, int]) -> Vector:
        chunk, column, *field = key
        if column in PARITIES:
            return self._floats[self._index(*key)]
        first, lane = (chunk - 1, LANES - 1) if column < 0 else (chunk, 1)
        parts = (self._floats[self._index(first + n, column % 2, *field)] for n in range(2))
        return shuffle(next(parts), next(parts), range(lane, lane + LANES))

    def __setitem__(
        self, key: tuple[Integer, int] | tuple[Integer, int, int], value: VectorLike
    ) -> None:
        self._floats[self._index(*key)] = value

    def prefetch(self, chunk: Integer) -> None:
        for line in range(0, CHUNK * self._fields, 16):
            self._floats.prefetch(self._index(chunk, 0) + line)

    def _index(self, chunk: Integer, column: int, field: int = 0) -> Integer:
        return chunk * (self._fields * CHUNK) + (field * CHUNK + column * LANES)


class Rows:
    """Rows found through a table of their addresses."""

    def __init__(self, table: Integer) -> None:
        self._table = table

    def __call__(self, row: IntegerLike, fields: int = 1) -> Row:
        return Row(self._table.word(row), fields)

    def plain(self, row: IntegerLike) -> Floats:
        """A row that is not in chunks."""
        return Floats(self._table.word(row))


class Plane:
    """Rows at even steps: those of the current plane, in an array whose first axis is planes."""

    def __init__(self, address: Integer, pitch: Integer) -> None:
        self._address, self._pitch = address, pitch

    def __call__(self, row: IntegerLike) -> Row:
        return Row(self._address + self._pitch * row)

    def plain(self, row: IntegerLike) -> Floats:
        """A row that is not in chunks."""
        return Floats(self._address + self._pitch * row)


class Arena:
    """Aligned arrays that live as long as it does.

    They lie on huge pages, which NumPy asks for, so rows spread evenly over the cache's sets.
    """

    def __init__(self) -> None:
        self._blocks: list[NDArray[np.uint8]] = []
        self._free = np.empty(0, np.uint8)

    @property
    def nbytes(self) -> int:
        return sum(map(len, self._blocks))

    def empty(self, *shape: int) -> NDArray[np.float32]:
        size = 4 * math.prod(shape)
        if size > len(self._free):
            block = np.empty(size + 2 * HUGE_PAGE, np.uint8)
            self._blocks.append(block)
            self._free = block[-address(block) % HUGE_PAGE :]
        array, self._free = self._free[:size], self._free[size + -size % CACHE_LINE :]
        return array.view(np.float32).reshape(shape)

    def full(self, value: float, *shape: int) -> NDArray[np.float32]:
        array = self.empty(*shape)
        array.fill(value)
        return array


def address(array: NDArray[np.generic]) -> int:
    return array.ctypes.data
