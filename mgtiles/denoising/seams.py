"""Measuring how far neighbours disagree.

Both neighbours solve the first line past the cut between them: one in its core, the other in
its halo. The seam is the largest difference between the two versions of any such line.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.arrays.boxes import Box, extent, within
from mgtiles.arrays.grid import TileGrid
from mgtiles.backends.protocol import Backend, Window

Line = NDArray[np.float32]
OUTER_LINES = {"top": (0, False), "left": (1, False), "bottom": (0, True), "right": (1, True)}


def _disagreement(first: Line, second: Line) -> float:
    return float(np.fmax.reduce(np.abs(first - second), axis=None, initial=0))


class TileLines:
    """The lines along the cuts of one tile's blocks, filled in block by block."""

    def __init__(self, planes: tuple[int, int], core: Box) -> None:
        self._planes = planes
        self._core = core
        # By the direction that it cuts, its place in the image, and whether a halo solved it.
        self._lines: dict[tuple[int, int, bool], Line] = {}

    def add(self, backend: Backend, window: Window, solved: Any, where: Any, block: Box) -> None:
        """Keep a solved block's edge lines. `where` gives its slices and channels in the tile."""
        for direction, span in enumerate(window.core):
            along = 1 - direction
            for place, in_halo in ((span.start, False), (span.stop, True)):
                if place in (0, window.data.shape[1 + direction]):
                    continue
                pick = [place, window.core[along]][:: -1 if direction else 1]
                absent = backend.xp.isnan(window.data[:, pick[0], pick[1]])
                values = backend.xp.where(absent, np.nan, solved[:, pick[0], pick[1]])
                key = (direction, window.origin[direction] + place, in_halo)
                line = self._line(key, extent(self._core)[along])
                target = (*where, within(block, self._core)[along])
                line[target] = backend.to_host(values).reshape(line[target].shape)

    def _line(self, key: tuple[int, int, bool], length: int) -> Line:
        if key not in self._lines:
            self._lines[key] = np.full((*self._planes, length), np.nan, np.float32)
        return self._lines[key]

    def stats(self) -> dict[str, Any]:
        """Return the seam among the blocks, and the outer lines for comparing with other tiles."""
        inner = [
            _disagreement(line, self._lines[direction, place, False])
            for (direction, place, in_halo), line in self._lines.items()
            if in_halo and (direction, place, False) in self._lines
        ]
        stats: dict[str, Any] = {"seam": np.array(max(inner, default=0.0))}
        for name, (direction, in_halo) in OUTER_LINES.items():
            span = self._core[direction]
            key = (direction, span.stop if in_halo else span.start, in_halo)
            if key in self._lines:
                stats[name] = self._lines[key]
        return stats


class SeamMeter:
    """Finds the largest seam of tiles that come in order, holding few lines at a time."""

    def __init__(self, grid: TileGrid, plane: tuple[int, int]) -> None:
        self.largest = 0.0
        self._grid = grid
        self._plane = plane
        self._waiting: dict[tuple[int, tuple[int, ...]], Line] = {}

    def add(self, index: int, stats: Mapping[str, Any]) -> None:
        self.largest = max(self.largest, float(stats["seam"]))
        for name, (direction, in_halo) in OUTER_LINES.items():
            position = list(self._grid.position(index))
            position[self._plane[direction]] += in_halo
            key = (direction, tuple(position))
            if not in_halo:
                earlier = self._waiting.pop(key, None)
                if earlier is not None and name in stats:
                    self.largest = max(self.largest, _disagreement(earlier, stats[name]))
            elif name in stats:
                self._waiting[key] = stats[name]
