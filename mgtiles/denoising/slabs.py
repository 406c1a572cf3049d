"""Denoising a block in 3-D: its slices are solved one by one, then filtered a slab at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mgtiles.arrays.boxes import extent, grow, split_evenly
from mgtiles.denoising import block as steps
from mgtiles.denoising.solving import Place, WindowSolver

SLAB_VOXELS = 2**24  # filtered at once
SLAB_SIDE = 512
FEWEST_SLAB_SLICES = 16


class Slabs:
    """Works down a block's stacks of slices. Those that two slabs need are solved only once.

    Spans of slices are in the image's coordinates, along the depth axis.
    """

    def __init__(self, solver: WindowSolver, place: Place, window: slice, core: slice) -> None:
        self._solver, self._place, self._window, self._core = solver, place, window, core
        recipe, plane = solver.recipe, extent(place.window)
        self._reach = recipe.halo[recipe.axes.depth or 0]
        most = max(SLAB_VOXELS // (math.prod(plane) * len(place.group)), FEWEST_SLAB_SLICES)
        self._slabs = split_evenly(core, most)
        room = min(max(extent(tuple(self._slabs))) + 2 * self._reach, *extent((window,)))
        planes = len(recipe.encoding.zero(place.group))
        # The encoded and the solved slices. In memory each plane's are together, for the filter.
        held = solver.backend.xp.empty((2, planes, room, *plane), np.float32)
        self._held = held.transpose(0, 2, 1, 3, 4)

    def run(self) -> None:
        for stack in range(len(self._solver.raw) // extent((self._window,))[0]):
            held = slice(self._window.start, self._window.start)
            for slab in self._slabs:
                needed = grow(slab, self._reach, self._window.stop)
                for z in range(needed.start, held.stop):
                    self._held[:, z - needed.start] = self._held[:, z - held.start]
                self._solve(stack, slice(held.stop, needed.stop), needed)
                self._filter(stack, slab, held := needed)

    def _solve(self, stack: int, span: slice, held: slice) -> None:
        for batch in self._batches(span):
            counts = self._core.start <= batch.start < self._core.stop
            block, state = self._solver.solve(
                self._place,
                _position(batch, self._window, stack),
                _position(batch, self._core, stack) if counts else None,
            )
            self._held[0, _position(batch, held)] = block.encoded
            self._held[1, _position(batch, held)] = state.current if state else block.encoded

    def _filter(self, stack: int, slab: slice, held: slice) -> None:
        solver, place, core = self._solver, self._place, self._place.core_in_window
        setting = solver.recipe, solver.backend, place.group
        encoded, solved = self._held[:, _position(held, held)]
        origin = (held.start, *place.origin)
        clean = steps.refine(*setting, encoded, solved, origin, (_position(slab, held), *core))
        for batch in self._batches(slab):
            slices = _position(batch, self._window, stack)
            raw = solver.cut(solver.raw, slices, place.channels, place.core)
            uploaded = steps.upload(solver.recipe, solver.backend, raw)
            block = steps.Block(*uploaded, encoded[_position(batch, held), :, *core])
            values = steps.decode(*setting, block, clean[_position(batch, slab)])
            solver.store(place, _position(batch, self._core, stack), values)

    def _batches(self, span: slice) -> Iterator[slice]:
        """Yield runs of slices to solve at once. None lies partly in the core."""
        ends = (self._core.start, self._core.stop)
        cuts = sorted({span.start, span.stop, *(z for z in ends if span.start < z < span.stop)})
        for start, stop in pairwise(cuts):
            yield from self._solver.batches(self._place, slice(start, stop))


def _position(span: slice, outer: slice, stack: int = 0) -> slice:
    """Return where `span` lies in an array that holds the slices `outer` of each stack."""
    shift = stack * (outer.stop - outer.start) - outer.start
    return slice(span.start + shift, span.stop + shift)
