"""Solve a small image on the GPU and on the CPU, and refuse a GPU that answers differently."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.cuda.radon import CudaProjector
from mgtiles.backends.protocol import Backend, CurvatureTerm, Grid, ProjectionRule, Window
from mgtiles.backends.radon import parallel_beam
from mgtiles.backends.refine import Refinement
from mgtiles.errors import GpuError

Solve: TypeAlias = Callable[[Backend, Window], Grid]

TOLERANCE = 1e-3  # in units of the noise for denoised pixels, and otherwise relative
_COLOURS = ((0, 0), (1, 1), (0, 1), (1, 0))
_LEVELS = (1, 2, 3)


def check_descent(gpu: Backend, curvature: str) -> None:
    term = CurvatureTerm(curvature, 0.4, 2.0, slope_scale=1.0, bending_floor=0.2)

    def solve(backend: Backend, window: Window) -> Grid:
        grid = backend.descent(window, term, None)
        for _ in range(2):
            grid.forward()
            for level in _LEVELS:
                grid.correct(level, _COLOURS)
            grid.advance(1.2, 0.5)
        return grid

    _compare(gpu, solve, f"descent with {curvature} curvature")


def check_projection(gpu: Backend, curvature: str) -> None:
    rule = ProjectionRule(curvature, alpha=0.06, inner_steps=1)

    def solve(backend: Backend, window: Window) -> Grid:
        grid = backend.projection(window, rule, None)
        for level in _LEVELS:
            grid.correct(level, _COLOURS)
        return grid

    _compare(gpu, solve, f"projection with {curvature} curvature")


def check_refine(gpu: Backend, blocks: str) -> None:
    noisy = np.random.default_rng(0).standard_normal((9, 13, 19), dtype=np.float32)
    pilot = 0.2 * noisy
    for each in (noisy, pilot):
        each[3:, 5:, 8:] += 8
    noisy[0, 5:9, 2:5] = np.nan
    core = slice(1, 9), slice(0, 12), slice(2, 19)
    spectrum = np.linspace(1.5, 0.5, 64).reshape(8, 8)
    request = Refinement(noisy, pilot, (3, 5, 11), core, spectrum, np.ones(8), blocks == "3-D")
    on_gpu = replace(request, noisy=gpu.to_device(noisy), pilot=gpu.to_device(pilot))
    error = gpu.to_host(gpu.refine(on_gpu)) - CpuBackend().refine(request)
    _demand(f"the {blocks} refining filter", np.abs(error).max())


def check_radon(gpu: Backend) -> None:
    from mgtiles.backends.cpu.radon import CpuProjector

    image = np.random.default_rng(0).random((37, 37), dtype=np.float32)
    geometry = parallel_beam(len(image), np.arange(11) * 33.0, center=17.25)
    on_cpu, on_gpu = CpuProjector(geometry), CudaProjector(geometry)
    expected = on_cpu.adjoint(on_cpu.forward(image))
    found = gpu.to_host(on_gpu.adjoint(on_gpu.forward(gpu.to_device(image))))
    _demand("the CT projector", np.abs(found - expected).max() / expected.max())


def _compare(gpu: Backend, solve: Solve, subject: str) -> None:
    window = _sample()
    present = ~np.isnan(window.data)
    pixels, energies = _run(gpu, solve, window)
    expected_pixels, expected_energies = _run(CpuBackend(), solve, window)
    _demand(subject, np.abs(pixels[present] - expected_pixels[present]).max())
    _demand(f"the energy of {subject}", np.abs(energies / expected_energies - 1).max())


def _demand(subject: str, error: float) -> None:
    if not error <= TOLERANCE:  # NaN fails too
        raise GpuError(
            f"the GPU and the CPU disagree by {error:.2g}, more than {TOLERANCE:g}, in a test of "
            f"{subject}: use device 'cpu', and report this with the output of cupy.show_config()"
        )


def _run(backend: Backend, solve: Solve, window: Window) -> tuple[NDArray[Any], NDArray[Any]]:
    grid = solve(backend, replace(window, data=backend.to_device(window.data)))
    grid.measure()
    return backend.to_host(grid.state().current), grid.energies()


def _sample() -> Window:
    """Noise on a step, with a hole: larger than any kernel's tile, and off every patch grid."""
    data = np.random.default_rng(0).standard_normal((2, 29, 67), dtype=np.float32)
    data[:, 11:, 30:] += 8
    data[0, 5:9, 20:25] = np.nan
    return Window(data, origin=(5, 11), core=(slice(2, 27), slice(3, 64)))
