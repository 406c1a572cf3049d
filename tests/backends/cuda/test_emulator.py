"""The emulator and the stand-in must catch the faults that they exist to catch."""

import numpy as np
import pytest

from tests.backends.cuda.emulator import LaunchError

SOURCE = """
extern "C" __global__ void fill(float* out, int count, float value) {
    if (threadIdx.x < count) out[threadIdx.x] = value;
}
extern "C" __global__ void mirror(int* out, int wait) {
    __shared__ int slots[64];
    slots[threadIdx.x] = out[threadIdx.x];
    if (wait) __syncthreads();
    out[threadIdx.x] = slots[63 - threadIdx.x];
}
extern "C" __global__ void diverge(int* out) {
    if (threadIdx.x) __syncthreads();
}
extern "C" __global__ void queue_up(int* out) { out[++out[0]] = blockIdx.x; }
"""
COUNT, VALUE = np.int32(4), np.float32(2)


@pytest.fixture
def kernel(cupy):
    return cupy.RawModule(code=SOURCE, options=("--std=c++17",)).get_function


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (lambda out: (out, 4, VALUE), "argument 1 is i8, not i4"),
        (lambda out: (out, COUNT, 2.0), "argument 2 is f8, not f4"),
        (lambda out: (out, VALUE, COUNT), "argument 1 is f4, not i4"),
        (lambda out: (out, None, VALUE), "argument 1 is null"),
        (lambda out: (out[::2], COUNT, VALUE), "argument 0 is strided"),
        (lambda out: (out.astype(float), COUNT, VALUE), r"argument 0 is \*f8, not \*f4"),
        (lambda out: (out, COUNT), "takes 3 arguments, not 2"),
        (lambda out: (out.get(), COUNT, VALUE), "host array"),
    ],
)
def test_arguments_must_match_the_signature(cupy, kernel, arguments, complaint):
    with pytest.raises((LaunchError, TypeError), match=complaint):
        kernel("fill")((1,), (8,), arguments(cupy.zeros(8, np.float32)))


@pytest.mark.parametrize(
    ("grid", "block"), [((2**31,), (1,)), ((1, 65536), (1,)), ((1,), (64, 32)), ((1,), (1, 1, 65))]
)
def test_launches_must_keep_within_cudas_limits(cupy, kernel, grid, block):
    with pytest.raises(LaunchError, match="limits"):
        kernel("fill")(grid, block, (cupy.zeros(8, np.float32), COUNT, VALUE))


@pytest.mark.parametrize("wait", [False, True])
def test_shared_memory_is_right_only_after_a_barrier(cupy, kernel, wait):
    values = cupy.arange(64, dtype=np.int32) + 100 * wait
    expected = values.tolist()[::-1]
    kernel("mirror")((1,), (64,), (values, np.int32(wait)))
    assert (values.tolist() == expected) == wait


def test_a_barrier_that_some_threads_miss_is_refused(kernel):
    with pytest.raises(LaunchError, match="barrier"):
        kernel("diverge")((1,), (4,), (None,))


def test_blocks_run_once_each_in_shuffled_order(cupy, kernel):
    queue = cupy.zeros(21, np.int32)
    kernel("queue_up")((20,), (1,), (queue,))
    order = queue.tolist()[1:]
    assert order != sorted(order) == list(range(20))


@pytest.mark.parametrize(
    "misuse",
    [
        np.asarray,
        lambda array: array + np.ones(3),
        lambda array: np.ones(3) * array,
        lambda array: np.where(np.ones(3, bool), array, 0),
        lambda array: np.concatenate([array, np.ones(3)]),
        lambda array: np.add(array, 1, out=array, where=array > 0),
        lambda array: array.max(initial=0),
        lambda array: array.__setitem__(..., np.ones(3)),
        lambda array: np.ones(3).__setitem__(..., array),
    ],
)
def test_device_arrays_refuse_what_cupys_refuse(cupy, misuse):
    with pytest.raises((TypeError, ValueError)):
        misuse(cupy.ones(3))


def test_fresh_device_memory_is_not_zero(cupy):
    assert np.isnan(cupy.empty((2, 3), np.float32).get()).all()
