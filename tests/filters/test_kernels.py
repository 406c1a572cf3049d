"""The CPU's and the GPU's kernels against the oracle."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from mgtiles import filters
from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.cpu.refine import dct, pieces
from mgtiles.backends.refine import Refinement
from tests.backends.cuda.gpus import gpu  # noqa: F401
from tests.oracles import refine as oracle

COARSE = np.outer(*[np.geomspace(1.2, 0.1, 8)] * 2), np.linspace(1.5, 0.5, 8)
# Between them, the volumes have blocks cut to every depth.
CASES = [
    (False, (2, 21, 37)),
    (False, (1, 1, 1)),
    (False, (1, 3, 19)),
    (True, (10, 11, 19)),
    (True, (1, 9, 2)),
    (True, (3, 5, 7)),
]


def request_for(three_d, shape, seed=0):
    """A step, a spot, a noiseless corner, a hole and a dead pixel, off every grid."""
    rng = np.random.default_rng(seed)
    clean = np.zeros(shape)
    clean[1:, 5:, 8:] += 8
    clean[-1, -4:-2, 2:4] += 4
    grain = rng.normal(0, 0.6, shape)
    grain[:, :6, 12:] = 0
    noisy, pilot = (clean + grain).astype(np.float32), (clean + 0.2 * grain).astype(np.float32)
    noisy[0, 4:9, 2:7] = noisy[-1, 2:3, 5:6] = np.nan
    pilot[np.isnan(noisy)] = np.inf
    core = tuple(slice(size // 9, size) for size in shape)
    return Refinement(noisy, pilot, (3, 5, 11), core, *COARSE, three_d, share=0.8)


def assert_like_oracle(found, request):
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, oracle.refine(request), rtol=0, atol=1e-4)


@pytest.mark.parametrize("size", [*range(1, 9), 16])
def test_the_fast_transforms_are_the_dct_and_its_inverse(size):
    values = np.random.default_rng(0).normal(size=size)
    found = dct.forward(values)
    expected = scipy.fft.dct(values, norm="ortho")
    np.testing.assert_allclose(np.multiply(found, dct.forward_factors(size)), expected)
    np.testing.assert_allclose(np.multiply(dct.inverse(found), dct.inverse_factors(size)), values)


@pytest.mark.parametrize(("three_d", "shape"), CASES)
def test_the_cpu_agrees_with_the_oracle(three_d, shape):
    request = request_for(three_d, shape)
    assert_like_oracle(CpuBackend().refine(request), request)


@pytest.mark.parametrize(("three_d", "shape"), CASES)
def test_the_gpu_agrees_with_the_oracle_and_with_itself(gpu, three_d, shape):  # noqa: F811
    request = request_for(three_d, shape)
    noisy, pilot = gpu.to_device(request.noisy), gpu.to_device(request.pilot)
    first, second = (
        gpu.to_host(gpu.refine(replace(request, noisy=noisy, pilot=pilot))) for _ in range(2)
    )
    assert_like_oracle(first, request)
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
def test_kernels_for_the_narrowest_vectors_agree_with_the_oracle():
    script = """
import tests.filters.test_kernels as here
assert here.pieces.LANES == 8
for case in here.CASES:
    here.test_the_cpu_agrees_with_the_oracle(*case)
"""
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", script], env=os.environ | narrow, check=True)


@pytest.mark.parametrize("three_d", [False, True])
def test_pieces_change_nothing(three_d, monkeypatch):
    request = request_for(three_d, (9, 50, 70))
    whole = pieces.run(request)
    monkeypatch.setitem(pieces.LARGEST_PIECE, three_d, (7, 33))
    np.testing.assert_array_equal(pieces.run(request), whole)


@pytest.mark.parametrize("three_d", [False, True])
def test_the_widest_piece_fits_its_buffer(three_d, monkeypatch):
    rows, columns = pieces.LARGEST_PIECE[three_d]
    request = request_for(three_d, (4, 20, columns + 60))
    request = replace(request, core=np.s_[0:4, 0:20, 30 : 30 + columns])
    widest = pieces.run(request)
    monkeypatch.setitem(pieces.LARGEST_PIECE, three_d, (rows, 100))
    np.testing.assert_array_equal(widest, pieces.run(request))


@settings(max_examples=30)
@given(three_d=st.booleans(), data=st.data())
def test_a_core_and_its_reach_give_the_whole_images_result(three_d, data):
    shape = (20 if three_d else 2, 60, 60)
    request = request_for(three_d, shape)
    request.noisy[np.random.default_rng(1).random(shape) < 0.05] = np.nan
    slices, pixels = filters.reach(three_d)
    starts = np.array([data.draw(st.integers(0, size - 1)) for size in shape])
    stops = np.minimum(starts + data.draw(st.integers(1, 20)), shape)
    first = np.maximum(starts - (slices, pixels, pixels), 0)
    window = tuple(map(slice, first, stops + np.array([slices, pixels, pixels])))

    def refine(window, origin, core):
        return filters.refine(
            CpuBackend(),
            request.noisy[window],
            request.pilot[window],
            origin=tuple(origin),
            core=tuple(core),
            spectrum=np.full((8, 8), 0.4),
            depth_spectrum=np.ones(8),
            strength=1,
            three_d=three_d,
        )

    whole = refine(..., (0, 0, 0), [slice(None)] * 3)
    part = refine(window, first, map(slice, starts - first, stops - first))
    np.testing.assert_array_equal(part, whole[*map(slice, starts, stops)])
