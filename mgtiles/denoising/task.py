"""One tile's share of a round: read its window, solve it block by block, write its core."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Box, extent, split_evenly, with_halo, within
from mgtiles.arrays.casting import to_stored
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.nodata import find_absent, unmasked
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.backends import occupy, select_backend
from mgtiles.backends.protocol import State, Window
from mgtiles.denoising.seams import TileLines
from mgtiles.noise import NoiseModel
from mgtiles.noise.grey_levels import GreyLevels
from mgtiles.solver import Method, Trace, run_cycles

Model = NoiseModel | GreyLevels


@dataclass(frozen=True)
class TileTask:
    """A round, as a function of the tile's number. It never writes what it reads."""

    source: Raster
    axes: Axes
    nodata: tuple[float, ...]
    model: Model
    method: Method
    grid: TileGrid
    cycles: range
    halo: int
    device: str
    wants_norms: bool
    state: Raster | None  # a first axis for the two iterates, then the image's
    target: WritableRaster
    target_is_state: bool

    def __call__(self, index: int) -> dict[str, Any]:
        return _Tile(self, self.grid.box(index)).run()


class _Tile:
    """The arrays of a tile in hand, all as (slices, channels, rows, columns)."""

    def __init__(self, task: TileTask, box: Box) -> None:
        axes = task.axes
        window = with_halo(box, axes.halo(task.halo), task.grid.shape)
        self.task = task
        self.box = box
        self.backend = select_backend(task.device)
        self.core = tuple(box[axis] for axis in axes.plane)
        self.window = tuple(window[axis] for axis in axes.plane)
        self.raw = axes.to_planar(task.source.read(window))
        self.state = None
        if task.state is not None:
            self.state = [axes.to_planar(part) for part in task.state.read((slice(0, 2), *window))]
        # Results wait where the pixels came from, so a CuPy array never visits the host.
        self.on_host = isinstance(self.raw, np.ndarray)
        home = np if self.on_host else self.backend.xp
        shape = axes.planar_shape(extent(box))
        self.results = home.zeros((1 + task.target_is_state, *shape), task.target.dtype)
        self.lines = TileLines(shape[:2], self.core)
        self.trace = Trace.zeros(len(task.cycles))

    def run(self) -> dict[str, Any]:
        task = self.task
        channels = slice(0, 1) if task.axes.channel is None else self.box[task.axes.channel]
        copied = set(range(channels.start, channels.stop))
        for group in (group for group in task.model.groups if group[0] in copied):
            copied -= set(group)
            places = [channel - channels.start for channel in group]
            for slices, block in self._blocks(len(group)):
                with occupy(self.backend):
                    self._solve_block(group, places, slices, block)
        if not task.target_is_state:
            for channel in copied:
                self._copy(slice(None), [channel - channels.start], self.core)
        del self.raw, self.state
        self._write()
        return {**vars(self.trace), **self.lines.stats(), "device": np.array(self.backend.name)}

    def _blocks(self, planes: int) -> Iterator[tuple[slice, Box]]:
        most = self.backend.block_shape()
        # A block grows with its halo, or most of the work would be halo.
        sides = [max(side, 4 * self.task.halo) for side in most]
        for block in product(*map(split_evenly, self.core, sides)):
            batch = max(math.prod(most) // (math.prod(extent(block)) * planes), 1)
            for slices in split_evenly(slice(0, len(self.raw)), batch):
                yield slices, block

    def _solve_block(
        self, group: tuple[int, ...], places: list[int], slices: slice, block: Box
    ) -> None:
        task, backend = self.task, self.backend
        limits = tuple(span.stop for span in self.window)
        frame = with_halo(block, (task.halo, task.halo), limits)
        in_window, core = within(frame, self.window), within(block, frame)
        raw = self.raw[slices, _selector(places), *in_window]
        absent = find_absent(raw, task.nodata)
        if absent is not None:
            absent = absent.any(axis=1, keepdims=True)
            if absent.all():
                if not task.target_is_state:
                    self._copy(slices, places, block)
                return
            absent = backend.to_device(absent)
        values = backend.to_device(unmasked(raw))
        encoded = task.model.encode(group, values)
        if absent is not None:
            backend.xp.copyto(encoded, np.float32(np.nan), where=absent)

        solved_places = _selector(places[: encoded.shape[1]])
        planes = (-1, *extent(frame))
        window = Window(
            encoded.reshape(planes), (frame[0].start, frame[1].start), (core[0], core[1])
        )
        state = None
        if self.state is not None:
            parts = (part[slices, solved_places, *in_window] for part in self.state)
            state = State(*(backend.to_device(part).reshape(planes) for part in parts))
        is_blank = state is None and not task.wants_norms and _is_flat(window.data)
        state = State(window.data, window.data) if is_blank else self._iterate(group, window, state)
        self.lines.add(backend, window, state.current, (slices, solved_places), block)
        if is_blank and not task.target_is_state:
            self._copy(slices, places, block)
            return

        iterates = [u.reshape(encoded.shape)[..., *core] for u in (state.current, state.previous)]
        in_core = within(block, self.core)
        if task.target_is_state:
            for result, iterate in zip(self.results, iterates, strict=True):
                result[slices, solved_places, *in_core] = self._home(iterate)
            return
        with np.errstate(invalid="ignore", over="ignore"):  # at absent pixels, which are restored
            clean = task.model.decode(group, iterates[0], encoded[..., *core], values[..., *core])
        gaps = None if absent is None else self._home(absent[..., *core])
        self.results[0][slices, _selector(places), *in_core] = to_stored(
            self._home(clean), raw[..., *core], gaps, task.target.dtype, task.nodata
        )

    def _iterate(self, group: tuple[int, ...], window: Window, state: State | None) -> State:
        task = self.task
        if state is not None and not task.cycles:
            return state
        zero = None
        if task.wants_norms:
            levels = task.model.zero(group)
            zero = self.backend.to_device(np.resize(levels, len(window.data)).astype(np.float32))
        state, trace = run_cycles(task.method, self.backend, window, task.cycles, state, zero)
        self.trace += trace
        return state

    def _copy(self, slices: slice, places: list[int], block: Box) -> None:
        task = self.task
        raw = self.raw[slices, _selector(places), *within(block, self.window)]
        values = unmasked(raw)
        if values.dtype != task.target.dtype:
            absent = find_absent(raw, task.nodata)
            values = to_stored(values, raw, absent, task.target.dtype, task.nodata)
        self.results[0][slices, _selector(places), *within(block, self.core)] = values

    def _home(self, array: Any) -> Any:
        return self.backend.to_host(array) if self.on_host else array

    def _write(self) -> None:
        task = self.task
        for number, result in enumerate(self.results):
            values = task.axes.from_planar(result, extent(self.box))
            if task.target_is_state:
                task.target.write((slice(number, number + 1), *self.box), values[None])
            else:
                task.target.write(self.box, values)


def _selector(places: list[int]) -> slice | list[int]:
    """A slice where one will do, because it gives a view."""
    adjacent = places == list(range(places[0], places[-1] + 1))
    return slice(places[0], places[-1] + 1) if adjacent else places


def _is_flat(planes: Any) -> bool:
    """Blank padding has no energy and does not move. One row settles most cases."""
    corners = planes[:, :1, :1]
    return bool((planes[:, -1:] == corners).all() and (planes == corners).all())
