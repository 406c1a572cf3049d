"""Small problems, and the comparison of two back ends on them."""

from dataclasses import replace

import numpy as np

from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.protocol import Window
from mgtiles.solver import run_cycles

AWKWARD = [
    ((1, 1, 1), (0, 0)),
    ((1, 1, 70), (6, 1)),
    ((1, 70, 1), (1, 6)),
    ((5, 2, 3), (14, 29)),
    ((1, 8, 32), (0, 0)),
    ((1, 24, 56), (1, 1)),
    ((2, 25, 57), (2, 3)),
    ((1, 7, 530), (7, 20)),
    ((1, 33, 35), (2**33 + 5, 2**40 + 1)),
]


def noisy_window(shape, origin=(0, 0), margin=0, holes=False):
    """A ramp and a step under noise of sigma 1."""
    random = np.random.default_rng(7)
    _, height, width = shape
    rows, columns = np.ogrid[:height, :width]
    data = 6 * rows / height + 9 * (columns > width / 2) + random.standard_normal(shape)
    if holes:
        data[random.random(shape) < 0.04] = np.nan
        data[0, 3:19, 5:21] = np.nan
    core = slice(margin, height - margin), slice(2 * margin, width - margin)
    return Window(data.astype(np.float32), origin, core)


def upload(backend, window):
    return replace(window, data=backend.to_device(window.data))


def solve(backend, method, window, cycles):
    state, trace = run_cycles(method, backend, upload(backend, window), cycles)
    return backend.to_host(state.current), trace


def assert_agree(gpu, method, window, cycles):
    pixels, trace = solve(gpu, method, window, cycles)
    expected, expected_trace = solve(CpuBackend(), method, window, cycles)
    present = ~np.isnan(window.data)
    assert np.abs(pixels[present] - expected[present]).max() < 1e-3
    np.testing.assert_allclose(trace.energies, expected_trace.energies, rtol=1e-4, atol=1e-5)
