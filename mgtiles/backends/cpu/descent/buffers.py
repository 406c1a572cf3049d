"""The memory in which a window is solved, kept for the next window of the same shape.

Fresh pages cost as much as a cycle or two, and laying out a cycle holds the GIL.
"""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mgtiles.backends.cpu.codegen.layout import CHUNK, Arena, Table, address
from mgtiles.backends.cpu.codegen.simd import LANES
from mgtiles.backends.cpu.codegen.wavefront import Wavefront
from mgtiles.backends.cpu.descent.bending import Term
from mgtiles.backends.protocol import CurvatureTerm, Window

LARGEST_KEPT = 2**25  # bytes

# Threads share it without a lock, as each operation on a deque is atomic.
_idle: deque[Buffers] = deque(maxlen=6)


class Ring(NamedTuple):
    """`height` rows, of which only `depth` in a run are alive at once.

    Margins read as `blank`, and so do `reach` rows before the first and after the last.
    """

    height: int
    chunks: int
    depth: int
    fields: int = 1
    blank: float = 0.0
    reach: int = 1


class Buffers:
    def __init__(self, shape: tuple[int, ...], indent: int) -> None:
        self.shape, self.indent = shape, indent
        self.planes, self.height, self.width = shape
        self.chunks = -(-(indent + self.width) // CHUNK)
        self.wavefronts: dict[Hashable, Wavefront] = {}
        self.term = np.empty(len(Term._fields))
        self._tables: dict[Hashable, Table] = {}
        self._arena = Arena()

        framed = self._arena.empty(3, self.planes, self.height + 2, self.chunks + 2, CHUNK)
        framed[:, :, :: self.height + 1] = framed[:, :, :, :: self.chunks + 1] = np.nan
        self.data, self.current, self.previous = framed[:, :, 1:-1, 1:-1]
        self._inside, self._outside = self._arena.full(np.nan, 2, self.chunks, 2, LANES)
        # For each row: the energy's constant term inside the core, and NaN outside it.
        self.counted = np.empty(self.height, np.int64)

    @classmethod
    def borrow(cls, owner: object, window: Window, term: CurvatureTerm) -> Buffers:
        """A workspace for as long as `owner` lives."""
        # The indent makes even columns here even in the whole image.
        key = window.data.shape, window.origin[1] % 2
        space = _claim(*key) or cls(*key)
        weakref.finalize(owner, space._give_back)
        space._set_energy(term, *window.core)
        return space

    def ring(self, name: Hashable, ring: Ring) -> Table:
        """The address of each row. Rings that are in use together need different names."""
        if (name, ring) not in self._tables:
            depth, real = min(ring.depth, ring.height), slice(ring.reach, ring.reach + ring.height)
            rows = self._arena.full(ring.blank, depth + 1, ring.chunks + 2, ring.fields * CHUNK)
            slots = np.full(ring.height + 2 * ring.reach, depth, np.int64)
            slots[real] = np.arange(ring.height) % depth
            self._tables[name, ring] = (address(rows[0, 1:]) + rows.strides[0] * slots)[real]
        return self._tables[name, ring]

    def _set_energy(self, term: CurvatureTerm, rows: slice, columns: slice) -> None:
        self.term[:] = [getattr(term, name) for name in Term._fields]
        flat = term.area_weight * term.area_floor + term.bending_weight * term.bending_floor
        plain = np.full(self.chunks * CHUNK, np.nan, np.float32)
        # A few roundings too much, so that a flat image, clipped at zero, has no energy at all.
        plain[self.indent : self.indent + self.width][columns] = -flat * (1 + 2**-21)
        self._inside[:] = plain.reshape(-1, LANES, 2).swapaxes(1, 2)
        self.counted[:] = address(self._outside)
        self.counted[rows] = address(self._inside)

    def _give_back(self) -> None:
        if self._arena.nbytes <= LARGEST_KEPT:
            _idle.append(self)


def _claim(shape: tuple[int, ...], indent: int) -> Buffers | None:
    for space in reversed(_idle.copy()):
        if (space.shape, space.indent) == (shape, indent):
            with suppress(ValueError):  # another thread was quicker
                _idle.remove(space)
                return space
    return None
