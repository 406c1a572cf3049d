"""Choosing the shape of a tile.

The number of workers plays no part, so that it cannot change a single bit of the result.
"""

from __future__ import annotations

import math

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Shape, ceil_div, round_up
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import Raster

SIDES = (4096, 2048, 1024, 512)
WANTED_TILES = 16
STORED_TILE_PIXELS = 2**22  # enough work to hide what a task costs in Dask and in the store
MEMORY_TILE_PIXELS = 2**20
TILE_BYTES = 420e6  # keeps a worker under 1 GB, even when it holds state
STATE_BYTES = 8
FEWEST_BAND_ROWS = 256
VOLUME_SIDE = 512
WANTED_DEPTH = 64  # slices; the halo's are solved twice, so a thinner tile wastes much of its time
FEWEST_SLICES = 40
SCRATCH_DEPTH = 8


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
    """Return whole units of the output, shaped to decode the source's chunks seldom."""
    shape, (y, x) = source.shape, axes.plane
    stored = max(*source.chunks, *write_unit) > 1
    most = _most_pixels(source, output_itemsize)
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


def choose_volume_tile(
    source: Raster,
    axes: Axes,
    write_unit: Shape,
    *,
    output_itemsize: int,
    joint_channels: bool,
    requested: int | None,
    gpu_side: int | None,
) -> Shape:
    """Return a tile for the 3-D filter: modest in the plane, and as deep as memory allows.

    It is made of whole units of the output, unless those are too wide to leave it any depth.
    """
    shape, depth, most = source.shape, axes.depth, _most_pixels(source, output_itemsize)
    assert depth is not None

    def one_slice(unit: Shape) -> list[int]:
        tile = list(map(min, unit, shape))
        if joint_channels and axes.channel is not None:
            tile[axes.channel] = shape[axes.channel]
        for axis in axes.plane:
            tile[axis] = min(round_up(requested or VOLUME_SIDE, unit[axis]), shape[axis])
        tile[depth] = 1
        return tile

    tile, narrowest = one_slice(write_unit), one_slice((1,) * len(shape))
    is_wide = math.prod(tile) > 2 * math.prod(narrowest) and not requested
    if is_wide and math.prod(tile) * min(shape[depth], FEWEST_SLICES) > most:
        tile, write_unit = narrowest, (1,) * len(shape)
    deepest = max(most // math.prod(tile), FEWEST_SLICES // 2)
    wanted = max(len(TileGrid(shape, tuple(tile))) // WANTED_TILES, WANTED_DEPTH)
    parts = max(shape[depth] // wanted, ceil_div(shape[depth], deepest))
    slices = round_up(requested or ceil_div(shape[depth], parts), write_unit[depth])
    if not requested and slices > max(deepest, write_unit[depth]):
        slices -= write_unit[depth]
    tile[depth] = min(slices, shape[depth])
    return tuple(tile)


def _most_pixels(source: Raster, output_itemsize: int) -> int:
    return int(TILE_BYTES / (source.dtype.itemsize + output_itemsize + 2 * STATE_BYTES))


def scratch_unit(tile: Shape, shape: Shape, plane: Shape, depth: int | None = None) -> Shape:
    """Return chunks that divide the tile, and are small enough that its halo decodes little.

    `depth` is given if the halo also crosses slices.
    """
    bounds = dict.fromkeys(plane, (SIDES[-1] if depth is None else SIDES[-1] // 2, 128))
    if depth is not None:
        bounds[depth] = SCRATCH_DEPTH, 1

    def divisor(side: int, size: int, most: int, least: int) -> int:
        if side == size:
            return min(side, most)
        return next((part for part in range(most, least - 1, -1) if side % part == 0), side)

    return tuple(
        divisor(side, size, *bounds[axis]) if axis in bounds else side
        for axis, (side, size) in enumerate(zip(tile, shape, strict=True))
    )
