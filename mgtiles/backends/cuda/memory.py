"""Device memory: allocate it, size blocks by it, and say what ran out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import DTypeLike

from mgtiles.backends.protocol import Array

# The solver's arrays take 44 bytes. The rest is for the caller's state, conversions and norms.
BYTES_PER_PIXEL = 96
BLOCKS_AT_ONCE = 4
HALO_ALLOWANCE = 128
BLOCK_SIDES = (4096, 2048, 1024, 512, 256)  # the largest fills any GPU many times over


def free_bytes() -> int:
    """Return the device's free memory and that of CuPy's pool, within the pool's limit."""
    import cupy

    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    limit = pool.get_limit()
    return int(min(free, limit - pool.used_bytes()) if limit else free)


def budget_bytes() -> int:
    """Return how much the allocator in use will hand out, as far as blocks could want it."""
    import cupy

    if cupy.cuda.get_allocator() == cupy.get_default_memory_pool().malloc:
        return free_bytes()
    # To the device, all of dask-cuda's RMM pool looks taken, and the pool may be unable to grow.
    # It does not tell what it has left, so ask it.
    total = cupy.cuda.runtime.memGetInfo()[1]
    for size in map(_bytes_needed, BLOCK_SIDES):
        with suppress(MemoryError):
            if size <= total:  # managed memory would promise more, and page it out
                cupy.cuda.alloc(size)
                return size
    return 0


def _bytes_needed(side: int) -> int:
    return BLOCKS_AT_ONCE * BYTES_PER_PIXEL * (side + 2 * HALO_ALLOWANCE) ** 2


def block_side(free: int) -> int:
    """Return a power of two, so that small changes in free memory seldom change the tiling."""
    for side in BLOCK_SIDES:
        if (needed := _bytes_needed(side)) <= free:
            return side
    raise MemoryError(
        f"the GPU has {_mebibytes(free)} free and the smallest blocks need {_mebibytes(needed)}: "
        "stop other work on it, or use device 'cpu'"
    )


@contextmanager
def explain_exhaustion() -> Iterator[None]:
    """Add what is free, and the fix, to CuPy's account of the allocation that failed."""
    import cupy

    try:
        yield
    except cupy.cuda.memory.OutOfMemoryError as error:
        total = cupy.cuda.runtime.memGetInfo()[1]
        raise MemoryError(
            f"the GPU ran out of memory, with {_mebibytes(free_bytes())} of {_mebibytes(total)} "
            f"free ({str(error).rstrip('.')}): use smaller tiles or one worker for each GPU"
        ) from None


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    import cupy

    with explain_exhaustion():
        return cupy.empty(shape, dtype)


def as_float32(array: Array) -> Array:
    """Return `array` as a kernel reads it, copied only if it must be."""
    import cupy

    with explain_exhaustion():
        return cupy.ascontiguousarray(array, np.float32)


def copy_iterate(iterate: Array, shape: tuple[int, ...]) -> Array:
    copy = empty(shape)
    copy[...] = iterate
    return copy


def _mebibytes(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"
