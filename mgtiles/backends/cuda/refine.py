"""The refining filter on a GPU: the host's side of refine.cu."""

from __future__ import annotations

import numpy as np

from mgtiles.backends.cuda import memory
from mgtiles.backends.cuda.kernels import count_tiles, launch
from mgtiles.backends.protocol import Array
from mgtiles.backends.refine import (
    BLOCKS,
    GUARD_RADIUS,
    NARROW,
    PILOT_WEIGHT,
    WIDE,
    Blocks,
    Refinement,
    Shrinkage,
    dct_matrix,
    shrinkage,
)

SQUARE = (16, 16)  # the pixels that a CUDA block filters


def run(request: Refinement) -> Array:
    """The filtered core. Beside it, the sums take 8 bytes a voxel."""
    result = memory.empty(tuple(part.stop - part.start for part in request.core))
    if not result.size:
        return result
    apron = np.array([0, GUARD_RADIUS, GUARD_RADIUS])
    corner, size = [part.start for part in request.core] - apron, result.shape + 2 * apron
    sums = memory.empty((2, *size.tolist()))
    sums.fill(0)
    shared = request.noisy, request.pilot, *request.noisy.shape, sums, *corner, *size
    for blocks in BLOCKS[request.three_d]:
        sides, tables = (blocks.depth, blocks.side, blocks.side), _tables(request, blocks)
        for shift in blocks.shifts:
            first = corner - (corner + request.origin - shift) % sides
            slices, rows, columns = (corner + size - first).tolist()
            count = count_tiles((-(-slices // blocks.depth), rows, columns), SQUARE)
            launch("refine", "filter_blocks", count, *shared, *first, *sides[:2], *tables)
    numbers = PILOT_WEIGHT, *map(float, request.guard)
    blur = _upload(NARROW), _upload(WIDE), GUARD_RADIUS
    launch("refine", "guard", count_tiles(result.shape), *shared, result, *blur, *numbers)
    return result


def _tables(request: Refinement, blocks: Blocks) -> tuple[Array, Array, Array]:
    """The shrinkage for each depth, the DCT across a block, and the DCT for each depth."""
    most = blocks.depth
    tables = np.zeros((most, len(Shrinkage._fields), most, blocks.side, blocks.side))
    matrices = np.zeros((most, most * most))
    for index, depth in enumerate(range(1, most + 1)):
        found = shrinkage(request.three_d, blocks, depth, request.noise)
        tables[index, :, :depth] = np.broadcast_arrays(*found)
        matrices[index, : depth * depth] = dct_matrix(depth).ravel()
    return _upload(tables), _upload(dct_matrix(blocks.side)), _upload(matrices)


def _upload(values: Array) -> Array:
    import cupy

    with memory.explain_exhaustion():
        return cupy.asarray(values, np.float32)
