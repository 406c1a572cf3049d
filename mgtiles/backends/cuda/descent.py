"""`descent` on a GPU: the host's side of descent.cu and corrections.cu."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cuda import memory
from mgtiles.backends.cuda.energy import EnergyLog
from mgtiles.backends.cuda.kernels import SWEEP_TILE, THREADS, count_tiles, launch
from mgtiles.backends.cuda.patches import Patches
from mgtiles.backends.protocol import START_PASSES, Array, Colours, CurvatureTerm, State, Window


class CudaDescentGrid:
    def __init__(self, window: Window, term: CurvatureTerm, state: State | None) -> None:
        self._window = window
        self._term = term
        self._data = memory.as_float32(window.data)
        self._shape = shape = self._data.shape
        self._tiles = count_tiles(shape)
        self._log = EnergyLog(window)
        self._force, self._correction, self._spare = (memory.empty(shape) for _ in range(3))
        self._stiffness = memory.empty((4, *shape))
        self._coarse: dict[int, Array] = {}
        if state is None:
            self._current, self._previous = memory.empty(shape), memory.empty(shape)
            planes = [self._data, *[self._previous, self._current] * (START_PASSES // 2)]
            for ends in pairwise(planes):
                launch("descent", "smooth", self._tiles, *ends, *shape, float(term.start_limit))
            self._previous[...] = self._current
        else:
            self._current = memory.copy_iterate(state.current, shape)
            self._previous = memory.copy_iterate(state.previous, shape)

    def forward(self) -> None:
        self._evaluate(self._force, self._stiffness, self._correction)

    def measure(self) -> None:
        self._evaluate(None, None, None)

    def correct(self, level: int, colours: Colours) -> None:
        patches = Patches.of(self._window, level)
        if level == 1:
            problem = (self._force, None, self._stiffness)
            _sweep(patches, colours, problem, self._correction, self._spare)
            self._correction, self._spare = self._spare, self._correction
            return
        if level not in self._coarse:
            self._coarse[level] = memory.empty((7, *patches.shape))
        work = self._coarse[level]
        sums, shifts = work[:6], work[6]
        geometry = (*self._shape, *patches.layout)
        blocks = count_tiles(patches.shape, (1, THREADS // patches.side))
        fine = (self._data, self._force, self._stiffness, self._correction)
        launch("corrections", "coarsen", blocks, *fine, sums, *geometry)
        _sweep(patches, colours, (sums[0], sums[1], sums[2:]), None, shifts)
        launch("corrections", "spread", self._tiles, shifts, self._correction, *geometry)

    def advance(self, stride: float, momentum: float) -> None:
        arrays = (self._current, self._previous, self._correction)
        launch(
            "descent", "advance", self._tiles, *arrays, *self._shape, float(stride), float(momentum)
        )

    def state(self) -> State:
        return State(self._current, self._previous)

    def current(self) -> Array:
        return self.state().current

    def energies(self) -> NDArray[np.float64]:
        return self._log.download()

    def _evaluate(self, *outputs: Array | None) -> None:
        term = self._term
        weights = (
            term.area_weight,
            term.bending_weight,
            term.slope_scale,
            term.bending_floor,
            term.area_floor,
        )
        arrays = (self._data, self._current, *outputs, self._log.tile_sums)
        numbers = (*self._shape, *self._log.core, *map(float, weights))
        launch("descent", f"forward_{term.curvature}", self._tiles, *arrays, *numbers)
        self._log.append()


def _sweep(
    patches: Patches,
    colours: Colours,
    problem: tuple[Array, Array | None, Array],
    before: Array | None,
    after: Array,
) -> None:
    if len(colours) > 4:
        raise ValueError(f"a sweep takes at most four colours, not {len(colours)}")
    parities = map(patches.local, colours)
    packed = sum((2 * row + column) << 2 * turn for turn, (row, column) in enumerate(parities))
    blocks = count_tiles(patches.shape, SWEEP_TILE)
    numbers = (*patches.shape, packed, len(colours))
    launch("corrections", "sweep", blocks, *problem, before, after, *numbers)
