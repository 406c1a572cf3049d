"""`projection` on a GPU: the host's side of projection.cu."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cuda import memory
from mgtiles.backends.cuda.energy import EnergyLog
from mgtiles.backends.cuda.kernels import THREADS, count_tiles, launch
from mgtiles.backends.cuda.patches import Patches
from mgtiles.backends.protocol import Array, Colours, ProjectionRule, State, Window


class CudaProjectionGrid:
    def __init__(self, window: Window, rule: ProjectionRule, state: State | None) -> None:
        self._window = window
        self._data = memory.as_float32(window.data)
        self._shape = shape = self._data.shape
        self._current = memory.copy_iterate(self._data if state is None else state.current, shape)
        self._log = EnergyLog(window)
        self._rule = (rule.curvature == "gaussian", float(rule.alpha))
        self._inner_steps = rule.inner_steps

    def correct(self, level: int, colours: Colours) -> None:
        patches = Patches.of(self._window, level)
        side, (above, before), (planes, rows, columns) = patches.side, patches.skip, patches.shape
        for row, column in map(patches.local, colours):
            counts = (len(range(row, rows, 2)), len(range(column, columns, 2)))
            blocks = count_tiles((planes, *counts), (1, THREADS // side))
            layout = (*counts, side, row * side - above, column * side - before)
            numbers = (*self._shape, *layout, *self._rule, self._inner_steps)
            launch("projection", "project", blocks, self._data, self._current, *numbers)

    def measure(self) -> None:
        arrays = (self._data, self._current, self._log.tile_sums)
        numbers = (*self._shape, *self._log.core, *self._rule)
        launch("projection", "measure", count_tiles(self._shape), *arrays, *numbers)
        self._log.append()

    def state(self) -> State:
        return State(self._current, self._current)

    def current(self) -> Array:
        return self.state().current

    def energies(self) -> NDArray[np.float64]:
        return self._log.download()
