"""From a window of pixels to its denoised core. Nothing here reads or writes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, extent, grow, split_evenly, with_halo, within
from mgtiles.backends import occupy, select_backend
from mgtiles.backends.protocol import Array, State, Window
from mgtiles.denoising import block as steps
from mgtiles.denoising.block import Block, Group
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.seams import TileLines
from mgtiles.solver import Trace

SLAB_VOXELS = 2**24  # filtered at once in 3-D
SLAB_SIDE = 512
FEWEST_SLAB_SLICES = 16


@dataclass(frozen=True)
class Denoised:
    pixels: Any  # the core, in the recipe's dtype; None if its state was asked for
    state: Sequence[Any] | None  # the solver's two iterates over the core, as float32
    trace: Trace  # the core's energies
    lines: TileLines  # along the core's edges, to compare with its neighbours'
    device: str


def denoise_window(
    recipe: Recipe,
    raw: Any,
    window: Box,
    core: Box,
    state: Sequence[Any] | None = None,
    *,
    keep_state: bool = False,
) -> Denoised:
    """Return the denoised `core` of `raw`, which holds the stored values of `window`.

    Both boxes are in the whole image's coordinates. `window` is `core` with `recipe.halo` around
    it, as far as the image goes. Channels that are denoised together must all be in `core`.

    `state` covers `window`, and holds the iterates that earlier cycles left. With `keep_state`
    the new iterates are returned in place of pixels, and the recipe must not refine.
    """
    work = _WindowSolver(recipe, raw, window, core, state, keep_state)
    work.run()
    results = [recipe.axes.from_planar(result, extent(core)) for result in work.results]
    pixels, state = (None, results) if keep_state else (results[0], None)
    return Denoised(pixels, state, work.trace, work.lines, work.backend.name)


@dataclass(frozen=True)
class _Part:
    """Some channels of a window, over a block of its plane."""

    group: Group
    channels: list[int]  # the group's positions in the window
    core: Box  # rows and columns, in the image
    window: Box  # the same with their halo


class _WindowSolver:
    """Works through a window in blocks that fit the cache or the GPU, each with its own halo.

    Its arrays are (slices, channels, rows, columns).
    """

    def __init__(
        self,
        recipe: Recipe,
        raw: Any,
        window: Box,
        core: Box,
        state: Sequence[Any] | None,
        keep_state: bool,
    ) -> None:
        axes = recipe.axes
        self.recipe, self.keep_state = recipe, keep_state
        self.backend = select_backend(recipe.device)
        self.core, self.window = (tuple(box[a] for a in axes.plane) for box in (core, window))
        self.channels = slice(0, 1) if axes.channel is None else core[axes.channel]
        self.depth = None  # the window's and the core's spans across slices, if those are coupled
        if recipe.refine == "3d" and axes.depth is not None:
            self.depth = window[axes.depth], core[axes.depth]
        self.raw = axes.to_planar(raw)
        self.state = None if state is None else [axes.to_planar(part) for part in state]
        # Results wait where the pixels came from, so a CuPy array never visits the host.
        self.on_host = isinstance(raw, np.ndarray)
        xp, shape = np if self.on_host else self.backend.xp, axes.planar_shape(extent(core))
        if keep_state:
            self.results = xp.zeros((2, *shape), np.float32)
        else:
            self.results = xp.empty((1, *shape), recipe.dtype)
        self.lines = TileLines(shape[:2], self.core)
        self.trace = Trace.zeros(len(recipe.cycles))

    def run(self) -> None:
        first = self.channels.start
        copied = set(range(first, self.channels.stop))
        for group in (group for group in self.recipe.encoding.groups if group[0] in copied):
            copied -= set(group)
            for part in self._parts(group, [channel - first for channel in group]):
                if self.depth is None:
                    self._run_slices(part)
                else:
                    self._run_stacks(part, *self.depth)
        if not self.keep_state:
            for channel in copied:
                self._copy_channel(channel - first)

    def _parts(self, group: Group, channels: list[int]) -> Iterator[_Part]:
        halo = self.recipe.halo[self.recipe.axes.plane[0]]
        most = self.backend.block_shape() if self.depth is None else (SLAB_SIDE, SLAB_SIDE)
        # A block grows with its halo, or most of the work would be halo.
        sides = [max(side, 4 * halo) for side in most]
        limits = tuple(span.stop for span in self.window)
        for core in product(*map(split_evenly, self.core, sides)):
            yield _Part(group, channels, core, with_halo(core, (halo, halo), limits))

    def _batches(self, part: _Part, slices: slice) -> list[slice]:
        """Split `slices` into as many as the back end solves at once."""
        pixels = math.prod(extent(part.core)) * len(part.group)
        return split_evenly(slices, max(math.prod(self.backend.block_shape()) // pixels, 1))

    def _run_slices(self, part: _Part) -> None:
        recipe, backend, core = self.recipe, self.backend, within(part.core, part.window)
        for slices in self._batches(part, slice(0, len(self.raw))):
            with occupy(backend):
                block, state = self._solve(part, slices, counted_as=slices)
                if self.keep_state:
                    self._keep(part, slices, state or State(block.encoded, block.encoded))
                    continue
                if state is None:
                    self._store(part, slices, steps.copy(recipe, block.raw[..., *core]))
                    continue
                clean = state.current[..., *core]
                if recipe.refine != "off":
                    origin = (0, part.window[0].start, part.window[1].start)
                    box = (slice(0, len(clean)), *core)
                    clean = steps.refine(
                        recipe, backend, part.group, block.encoded, state.current, origin, box
                    )
                stored = steps.decode(recipe, backend, part.group, block.cut(core), clean)
                self._store(part, slices, stored)

    def _run_stacks(self, part: _Part, window: slice, core: slice) -> None:
        """Filter each stack of slices in slabs. Slices that two slabs need are solved once."""
        (length, core_length), (own,) = extent((window, core)), within((core,), (window,))
        reach = self.recipe.halo[self.recipe.axes.depth or 0]
        plane = extent(part.window)
        most = max(SLAB_VOXELS // (math.prod(plane) * len(part.group)), FEWEST_SLAB_SLICES)
        slabs = split_evenly(own, most)
        room = min(max(extent(tuple(slabs))) + 2 * reach, length)
        with occupy(self.backend):
            planes = len(self.recipe.encoding.zero(part.group))
            # The encoded and the solved slices, with each plane's slices side by side in memory.
            held = self.backend.xp.empty((2, planes, room, *plane), np.float32)
            held = held.transpose(0, 2, 1, 3, 4)
            for stack in range(len(self.raw) // length):
                first, result_first = stack * length, stack * core_length - own.start
                solved = slice(0, 0)
                for slab in slabs:
                    needed = grow(slab, reach, length)
                    for z in range(needed.start, solved.stop):
                        held[:, z - needed.start] = held[:, z - solved.start]
                    for span, counts in _cut_at(slice(solved.stop, needed.stop), own):
                        for batch in self._batches(part, span):
                            counted_as = _moved(batch, result_first) if counts else None
                            block, state = self._solve(part, _moved(batch, first), counted_as)
                            place = _moved(batch, -needed.start)
                            held[0, place] = block.encoded
                            held[1, place] = block.encoded if state is None else state.current
                    solved = needed
                    self._filter_slab(
                        part,
                        held[:, : needed.stop - needed.start],
                        depth_origin=window.start + needed.start,
                        slab=_moved(slab, -needed.start),
                        first=first + slab.start,
                        result_first=result_first + slab.start,
                    )

    def _filter_slab(
        self,
        part: _Part,
        held: Array,
        depth_origin: int,
        slab: slice,
        first: int,
        result_first: int,
    ) -> None:
        recipe, backend, core = self.recipe, self.backend, within(part.core, part.window)
        origin = (depth_origin, part.window[0].start, part.window[1].start)
        clean = steps.refine(recipe, backend, part.group, held[0], held[1], origin, (slab, *core))
        for batch in self._batches(part, slice(0, len(clean))):
            raw = self._cut(self.raw, _moved(batch, first), part.channels, part.core)
            encoded = held[0][_moved(batch, slab.start), :, *core]
            block = Block(*steps.upload(recipe, backend, raw), encoded)
            stored = steps.decode(recipe, backend, part.group, block, clean[batch])
            self._store(part, _moved(batch, result_first), stored)

    def _solve(
        self, part: _Part, slices: slice, counted_as: slice | None
    ) -> tuple[Block, State | None]:
        """Return a block and its iterates, which are None if it is blank.

        `counted_as` places the slices in the core. Those of a halo add no energy and no lines.
        """
        recipe, backend = self.recipe, self.backend
        raw = self._cut(self.raw, slices, part.channels, part.window)
        block = steps.encode(recipe, backend, part.group, raw)
        shape, planes = block.encoded.shape, (-1, *extent(part.window))
        channels = part.channels[: shape[1]]
        rows, columns = within(part.core, part.window)
        origin = part.window[0].start, part.window[1].start
        window = Window(block.encoded.reshape(planes), origin, (rows, columns))
        state = None
        if self.state is not None:
            earlier = (self._cut(u, slices, channels, part.window) for u in self.state)
            state = State(*(backend.to_device(u).reshape(planes) for u in earlier))
        may_skip = block.absent is not None or (state is None and not recipe.wants_norms)
        if may_skip and steps.is_blank(block):
            state, trace = None, Trace.zeros(len(recipe.cycles))
        else:
            state, trace = steps.solve(recipe, backend, part.group, window, state)
        if counted_as is not None:
            self.trace += trace
            solved = window.data if state is None else state.current
            self.lines.add(backend, window, solved, (counted_as, _selector(channels)), part.core)
        return block, state and State(state.current.reshape(shape), state.previous.reshape(shape))

    def _cut(self, array: Any, slices: slice, channels: list[int], box: Box) -> Any:
        return array[slices, _selector(channels), *within(box, self.window)]

    def _keep(self, part: _Part, slices: slice, state: State) -> None:
        channels = _selector(part.channels[: state.current.shape[1]])
        for result, iterate in zip(self.results, (state.current, state.previous), strict=True):
            core = self._as_result(iterate[..., *within(part.core, part.window)])
            result[slices, channels, *within(part.core, self.core)] = core

    def _store(self, part: _Part, slices: slice, values: Any) -> None:
        place = slices, _selector(part.channels), *within(part.core, self.core)
        self.results[0][place] = self._as_result(values)

    def _copy_channel(self, channel: int) -> None:
        raw = self._cut(self.raw, slice(None), [channel], self.core)
        if self.depth is not None:
            window, core = self.depth
            stacks = raw.reshape(-1, window.stop - window.start, *raw.shape[1:])
            raw = stacks[:, *within((core,), (window,))].reshape(-1, *raw.shape[1:])
        self.results[0][:, channel : channel + 1] = steps.copy(self.recipe, raw)

    def _as_result(self, array: Any) -> Any:
        return self.backend.to_host(array) if self.on_host else array


def _selector(channels: list[int]) -> slice | list[int]:
    """Return a slice where one will do, because it gives a view."""
    adjacent = channels == list(range(channels[0], channels[-1] + 1))
    return slice(channels[0], channels[-1] + 1) if adjacent else channels


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _cut_at(span: slice, core: slice) -> Iterator[tuple[slice, bool]]:
    """Yield the pieces of `span` before, in and after `core`, and whether each is in it."""
    for low, high, inside in (
        (0, core.start, False),
        (core.start, core.stop, True),
        (core.stop, span.stop, False),
    ):
        if (start := max(low, span.start)) < (stop := min(high, span.stop)):
            yield slice(start, stop), inside
