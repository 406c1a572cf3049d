"""Follow a job's progress, and tell the listeners."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mgtiles.arrays.boxes import ceil_div
from mgtiles.arrays.grid import TileGrid
from mgtiles.report import Progress

Listener = Callable[[Progress], object]
UPDATE_SECONDS = 0.2
WAITING_UPDATE_SECONDS = 1.0
MAP_SIDE = 256


class Monitor:
    """Tells `listener` of tiles and of waits as they happen, and it and `callback` of rounds."""

    def __init__(self, listener: Listener | None, callback: Listener | None) -> None:
        self._listener = listener
        self.callback = callback
        self._progress = Progress("", 0, 0, 0, np.zeros((1, 1)), (), None, None, False)
        self._reset(TileGrid((1,), (1,)), ())
        self._last_wait: str | None = None

    def for_rounds_only(self) -> Monitor:
        """Return a monitor for one of several images that run at once."""
        return Monitor(None, self.callback)

    def begin(self, stage: str, grid: TileGrid, plane: tuple[int, ...] = ()) -> None:
        self._reset(grid, plane)
        self._last_wait = None
        self._progress = replace(self._progress, stage=stage, tiles=len(grid), finished=False)
        self._tell(self._listener)

    def _reset(self, grid: TileGrid, plane: tuple[int, ...]) -> None:
        counts = grid.counts
        self._grid, self._plane = grid, plane
        side = math.isqrt(len(grid) - 1) + 1
        self._places = tuple(counts[axis] for axis in plane) or (ceil_div(len(grid), side), side)
        self._done = np.zeros([min(count, MAP_SIDE) for count in self._places])
        self._count = self._recalled = 0
        self._began = self._told = time.monotonic()

    def tile_done(self, *, recalled: bool = False) -> None:
        index, self._count, self._last_wait = self._count, self._count + 1, None
        if self._listener is None and self.callback is None:
            return
        position = self._grid.position(index)
        place = [position[axis] for axis in self._plane] or divmod(index, self._places[1])
        cell = (p * n // of for p, n, of in zip(place, self._done.shape, self._places, strict=True))
        self._done[tuple(cell)] += 1
        if recalled:
            self._recalled += 1
            self._began = time.monotonic()
        if time.monotonic() - self._told > UPDATE_SECONDS:
            self._tell(self._listener)

    def waiting(self, what: str) -> None:
        """Say what the stage that was begun last is waiting for."""
        self._last_wait = f"{self._progress.stage}, {what}"
        if time.monotonic() - self._told > WAITING_UPDATE_SECONDS:
            self._tell(self._listener, waiting_for=what)

    def waiting_in(self, stage: str, what: str) -> None:
        """Say what a stage that has no tiles to count, such as sampling, is waiting for."""
        self._last_wait = f"{stage}, {what}"
        if self._listener and time.monotonic() - self._told > WAITING_UPDATE_SECONDS:
            self._told = time.monotonic()
            uncounted = replace(self._progress, stage=stage, tiles=0, tiles_done=0)
            self._listener(replace(uncounted, finished=False, waiting_for=what))

    def status(self) -> str:
        """Return a few words on where this monitor's image stands."""
        counted = f"{self._progress.stage}, {self._count}/{len(self._grid)} tiles"
        return self._last_wait or (counted if self._progress.stage else "planning")

    def note_round(self, number: int, energies: Sequence[float], change: float | None) -> None:
        self._progress = replace(
            self._progress, round=number, energies=tuple(energies), change=change
        )

    def end_round(self) -> None:
        self._progress = replace(self._progress, finished=True)
        self._tell(self._listener, self.callback)

    def _tell(self, *listeners: Listener | None, waiting_for: str | None = None) -> None:
        self._told = time.monotonic()
        if not any(listeners):
            return
        left, computed = len(self._grid) - self._count, self._count - self._recalled
        per_cell = len(self._grid) / self._done.size if self._plane else 1
        progress = replace(
            self._progress,
            tiles_done=self._count,
            waiting_for=waiting_for,
            tile_map=np.minimum(self._done / math.floor(per_cell), 1),
            seconds_left=(self._told - self._began) / computed * left if computed else None,
        )
        for listener in filter(None, listeners):
            listener(progress)
