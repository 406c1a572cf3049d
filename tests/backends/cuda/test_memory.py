from contextlib import contextmanager

import numpy as np
import pytest

from mgtiles.backends import select_backend
from mgtiles.backends.cuda import kernels, memory
from mgtiles.solver import Descent, Projection
from tests.backends.cuda.windows import noisy_window, solve, upload

GIB = 2**30
DESCENT = Descent("total", 1.0, 3, "v")


@contextmanager
def limited(cupy, spare):
    pool = cupy.get_default_memory_pool()
    before = pool.get_limit()
    pool.free_all_blocks()
    pool.set_limit(pool.used_bytes() + spare)
    try:
        yield
    finally:
        pool.set_limit(before)


@pytest.mark.parametrize(
    ("gibibytes", "side"), [(80, 4096), (15.5, 4096), (5, 2048), (4.5, 2048), (1, 1024), (0.1, 256)]
)
def test_blocks_follow_free_memory_in_powers_of_two(gibibytes, side):
    assert memory.block_side(int(gibibytes * GIB)) == side


def test_blocks_respect_the_pools_limit_and_then_stay_the_same(cupy):
    with limited(cupy, GIB):
        backend = select_backend("cuda")
    assert backend.block_shape() == (1024, 1024)


@pytest.mark.parametrize(("pool", "spare", "side"), [(14, 0.05, 4096), (2.5, 13, 2048)])
def test_blocks_follow_another_allocators_pool(cupy, monkeypatch, pool, spare, side):
    def allocate(size):
        if size > pool * GIB:
            raise MemoryError("std::bad_alloc: out_of_memory: Maximum pool size exceeded")

    monkeypatch.setattr(cupy.cuda, "_allocator", allocate)
    monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", lambda: (spare * GIB, 16 * GIB))
    assert select_backend("cuda").block_shape() == (side, side)


def test_a_gpu_that_is_nearly_full_says_so(cupy):
    with limited(cupy, 50 * 2**20), pytest.raises(MemoryError, match=r"50 MiB free.*need 96 MiB"):
        select_backend("cuda")


@pytest.mark.parametrize("spare", [2**19, 3 * 2**20], ids=["upload", "solve"])
def test_running_out_gives_the_numbers_in_a_built_in_error(gpu, spare):
    numbers = r"\d MiB of [\d,]+ MiB free \(Out of memory allocating 1,048,576 bytes"
    with limited(gpu.xp, spare), pytest.raises(MemoryError, match=numbers) as caught:
        solve(gpu, DESCENT, noisy_window((1, 512, 512)), range(1))
    assert caught.type is MemoryError


@pytest.mark.parametrize("method", [DESCENT, Projection("mean", 0.06, 3, "v", 1)])
def test_cycles_never_wait_for_the_device(cupy, method):
    backend = select_backend("cuda")
    grid = method.start(backend, upload(backend, noisy_window((1, 20, 20))), None)
    cupy.activity.clear()
    for number in range(3):
        method.step(grid, number)
    assert set(cupy.activity) == {"calls"}
    assert len(grid.energies()) == 3
    assert cupy.activity["downloads"] == 1


def test_a_kernel_is_never_given_a_strided_array(gpu):
    sums = gpu.to_device(np.ones(8))
    with pytest.raises(ValueError, match="C-contiguous"):
        kernels.launch("energy", "sum_tiles", 1, sums[::2], 4, sums[:1])
