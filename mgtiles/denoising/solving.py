"""A window in hand: its arrays, cut into blocks that fit the cache or the GPU."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, extent, split_evenly, with_halo, within
from mgtiles.backends import select_backend
from mgtiles.backends.protocol import State, Window
from mgtiles.denoising import block as steps
from mgtiles.denoising.block import Block, Group
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.seams import TileLines
from mgtiles.solver import Trace


@dataclass(frozen=True)
class Place:
    """Where a block lies: a group of channels, over a part of the plane."""

    group: Group
    channels: list[int]  # the group's positions in the window
    core: Box  # rows and columns, in the image
    window: Box  # the same with their halo

    @property
    def origin(self) -> tuple[int, int]:
        return self.window[0].start, self.window[1].start

    @property
    def core_in_window(self) -> Box:
        return within(self.core, self.window)


class WindowSolver:
    """Solves blocks of a window, and gathers their results, energies and edge lines.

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
        self.recipe, self.backend = recipe, select_backend(recipe.device)
        self.core, self.window = (tuple(box[a] for a in axes.plane) for box in (core, window))
        self._is_last = not keep_state
        self.raw = axes.to_planar(raw)
        self._state = None if state is None else [axes.to_planar(part) for part in state]
        # Results wait where the pixels came from, so a CuPy array never visits the host.
        self._on_host = isinstance(raw, np.ndarray)
        xp, shape = np if self._on_host else self.backend.xp, axes.planar_shape(extent(core))
        if keep_state:
            self.results = xp.zeros((2, *shape), np.float32)
        else:
            self.results = xp.empty((1, *shape), recipe.dtype)
        self.lines = TileLines(shape[:2], self.core)
        self.trace = Trace.zeros(len(recipe.cycles))

    def places(self, group: Group, channels: list[int], most: tuple[int, int]) -> Iterator[Place]:
        """Cut the core's plane into blocks of at most `most`, each with a halo of its own."""
        halo = self.recipe.halo[self.recipe.axes.plane[0]]
        # A block grows with its halo, or most of the work would be halo.
        sides = [max(side, 4 * halo) for side in most]
        limits = tuple(span.stop for span in self.window)
        for core in product(*map(split_evenly, self.core, sides)):
            yield Place(group, channels, core, with_halo(core, (halo, halo), limits))

    def batches(self, place: Place, slices: slice) -> list[slice]:
        """Split `slices` into as many as the back end solves at once."""
        pixels = math.prod(extent(place.core)) * len(place.group)
        return split_evenly(slices, max(math.prod(self.backend.block_shape()) // pixels, 1))

    def solve(
        self, place: Place, slices: slice, counted_as: slice | None
    ) -> tuple[Block, State | None]:
        """Return a block and its iterates, which are None if it is blank.

        `counted_as` places the slices in the core. Those of a halo add no energy and no lines.
        """
        recipe, backend = self.recipe, self.backend
        raw = self.cut(self.raw, slices, place.channels, place.window)
        block = steps.encode(recipe, backend, place.group, raw)
        shape, planes = block.encoded.shape, (-1, *extent(place.window))
        channels, (rows, columns) = place.channels[: shape[1]], place.core_in_window
        window = Window(block.encoded.reshape(planes), place.origin, (rows, columns))
        state = None
        if self._state is not None:
            earlier = (self.cut(u, slices, channels, place.window) for u in self._state)
            state = State(*(backend.to_device(u).reshape(planes) for u in earlier))
        may_skip = block.absent is not None or (state is None and not recipe.wants_norms)
        if may_skip and steps.is_blank(block):
            state, trace = None, Trace.zeros(len(recipe.cycles))
        else:
            state, trace = steps.solve(recipe, backend, place.group, window, state, self._is_last)
        if counted_as is not None:
            self.trace += trace
            solved = window.data if state is None else state.current
            self.lines.add(backend, window, solved, (counted_as, _selector(channels)), place.core)
        return block, state and State(state.current.reshape(shape), state.previous.reshape(shape))

    def cut(self, array: Any, slices: slice, channels: list[int], box: Box) -> Any:
        """Return part of an array that covers the window. `box` is in the image."""
        return array[slices, _selector(channels), *within(box, self.window)]

    def store(self, place: Place, slices: slice, *results: Any) -> None:
        """Keep a block's core: its stored values, or its two iterates."""
        for kept, values in zip(self.results, results, strict=True):
            channels = _selector(place.channels[: values.shape[1]])
            if self._on_host:
                values = self.backend.to_host(values)
            kept[slices, channels, *within(place.core, self.core)] = values


def _selector(channels: list[int]) -> slice | list[int]:
    """Return a slice where one will do, because it gives a view."""
    adjacent = channels == list(range(channels[0], channels[-1] + 1))
    return slice(channels[0], channels[-1] + 1) if adjacent else channels
