"""Choosing the shape of a tile.

The number of workers plays no part, so that it cannot change a single bit of the result.
"""

from __future__ import annotations

import math

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Shape, round_up
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import Raster

SIDES = (4096, 2048, 1024, 512)
WANTED_TILES = 16
STORED_TILE_PIXELS = 2**22  # enough work to hide what a task costs in Dask and in the store
MEMORY_TILE_PIXELS = 2**20
TILE_BYTES = 420e6  # keeps a worker under 1 GB, even when it holds state
STATE_BYTES = 8
FEWEST_BAND_ROWS = 256


def choose_tile(
    source: Raster,
    axes: Axes,
    write_unit: Shape,
    *,
    output_itemsize: int,
    joint_channels: bool,
    requested: int | None,
    gpu_side: int | None,
) -> Shape:
    """Whole units of the output, shaped to decode the source's chunks as seldom as possible."""
    shape, (y, x) = source.shape, axes.plane
    stored = max(*source.chunks, *write_unit) > 1
    most = int(TILE_BYTES / (source.dtype.itemsize + output_itemsize + 2 * STATE_BYTES))
    others = [axis for axis in reversed(range(len(shape))) if axis not in (y, x)]
    tile = list(map(min, write_unit, shape))

    def stretch(axis: int, size: int) -> None:
        tile[axis] = min(round_up(max(size, 1), write_unit[axis]), shape[axis])

    def stretch_plane(rows: int, columns: int) -> None:
        stretch(y, rows)
        stretch(x, columns)

    if joint_channels and axes.channel is not None:
        stretch(axes.channel, shape[axes.channel])
    stretch_plane(requested or SIDES[-1], requested or SIDES[-1])
    for axis in others:
        if math.prod(tile) // tile[axis] * min(source.chunks[axis], shape[axis]) <= most:
            stretch(axis, max(tile[axis], source.chunks[axis]))

    if requested is None:
        largest = gpu_side or (SIDES[0] if stored else math.isqrt(MEMORY_TILE_PIXELS))
        # A halo decodes the chunks next to it whole, so a tile should span at least two.
        two_chunks = 2 * max(min(source.chunks[y], source.chunks[x]), write_unit[y])
        for side in (side for side in SIDES if side <= max(largest, SIDES[-1])):
            stretch_plane(side, side)
            plenty = len(TileGrid(shape, tuple(tile))) >= WANTED_TILES
            if math.prod(tile) <= most and (plenty or gpu_side or side <= two_chunks):
                break
        # Strips are read as wide as they are stored, if that leaves a band worth its halo.
        strip = min(source.chunks[x], shape[x])
        rows = math.prod(tile) // (math.prod(tile[axis] for axis in others) * strip)
        if strip > tile[x] and rows >= max(FEWEST_BAND_ROWS, source.chunks[y], write_unit[y]):
            stretch_plane(rows // write_unit[y] * write_unit[y], strip)

    least = min(
        STORED_TILE_PIXELS if stored else MEMORY_TILE_PIXELS, math.prod(shape) // WANTED_TILES
    )
    for axis in others if requested else (*others, x, y):
        stretch(axis, tile[axis] * max(least // math.prod(tile), 1))
    return tuple(tile)


def scratch_unit(tile: Shape, shape: Shape, plane: tuple[int, ...]) -> Shape:
    """Chunks that divide the tile, small enough in the plane that a halo decodes little."""

    def divisor(side: int, size: int) -> int:
        if side == size:
            return min(side, SIDES[-1])
        return next((part for part in range(SIDES[-1], 127, -1) if side % part == 0), side)

    return tuple(
        divisor(side, size) if axis in plane else side
        for axis, (side, size) in enumerate(zip(tile, shape, strict=True))
    )
