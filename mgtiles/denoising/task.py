"""One tile's share of a pass: read its window, denoise it, write its core."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import with_halo
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.window import denoise_window

ITERATES = slice(0, 2)  # the first axis of an array of state; the image's axes follow


@dataclass(frozen=True)
class TileTask:
    """A pass, as a function of the tile's number. It never writes what it reads."""

    recipe: Recipe
    grid: TileGrid
    source: Raster
    state: Raster | None  # what the round before left
    target: WritableRaster
    target_is_state: bool

    def __call__(self, index: int) -> dict[str, Any]:
        """Return the tile's energies and the lines along its edges."""
        core = self.grid.box(index)
        window = with_halo(core, self.recipe.halo, self.grid.shape)
        result = denoise_window(
            self.recipe,
            self.source.read(window),
            window,
            core,
            None if self.state is None else self.state.read((ITERATES, *window)),
            keep_state=self.target_is_state,
        )
        if result.state is None:
            self.target.write(core, result.pixels)
        for number, iterate in enumerate(result.state or ()):
            self.target.write((slice(number, number + 1), *core), iterate[None])
        return {**vars(result.trace), **result.lines.stats(), "device": np.array(result.device)}
