"""The grid of tiles over an image."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mgtiles.arrays.boxes import Box, Shape, ceil_div, cell_box, grid_shape, grow, unravel


@dataclass(frozen=True)
class TileGrid:
    """Tiles of one size from the origin, cut short at the far edges and numbered in C order."""

    shape: Shape
    tile: Shape

    @property
    def counts(self) -> Shape:
        return grid_shape(self.shape, self.tile)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, index: int) -> tuple[int, ...]:
        return unravel(index, self.counts)

    def box(self, index: int) -> Box:
        return cell_box(self.shape, self.tile, index)

    def describe(self, index: int) -> str:
        return f"tile {index} [{', '.join(f'{s.start}:{s.stop}' for s in self.box(index))}]"

    def decodes_per_pixel(self, chunks: Shape, halos: Shape) -> float:
        """Return how often a pass decodes each pixel of a source with these chunks."""
        ratio = 1.0
        for size, step, chunk, halo in zip(self.shape, self.tile, chunks, halos, strict=True):
            windows = (grow(slice(at, at + step), halo, size) for at in range(0, size, step))
            touched = sum(ceil_div(span.stop, chunk) - span.start // chunk for span in windows)
            ratio *= touched / ceil_div(size, chunk) if chunk > 1 else 1
        return ratio
