import numpy as np
import pytest

from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.protocol import State, Window
from mgtiles.solver import Descent, run_cycles
from tests.backends.cuda.windows import AWKWARD, assert_agree, noisy_window, solve, upload
from tests.oracles import descent as oracle

CURVATURES = ("total", "mean", "gaussian")
DEFAULT = Descent("total", 1.0, 3, "half")


@pytest.mark.parametrize("cycle", ["half", "v"])
@pytest.mark.parametrize("curvature", CURVATURES)
def test_a_whole_solve_agrees_with_the_cpu(gpu, curvature, cycle):
    window = noisy_window((2, 53, 71), origin=(37, 1001), margin=4, holes=True)
    assert_agree(gpu, Descent(curvature, 2.0, 3, cycle), window, range(12))


@pytest.mark.parametrize("curvature", CURVATURES)
def test_cycles_agree_with_the_float64_oracle(gpu, curvature):
    window = noisy_window((1, 27, 61), origin=(4, 9), margin=2, holes=True)
    method = Descent(curvature, 1.5, 3, "v")
    pixels, trace = solve(gpu, method, window, range(3))
    expected, _, energies = oracle.solve(
        window.data[0], method, range(3), window.origin, window.core
    )
    present = ~np.isnan(window.data[0])
    np.testing.assert_allclose(pixels[0][present], expected[present], atol=1e-4, rtol=0)
    np.testing.assert_allclose(trace.energies, energies, rtol=1e-5)


@pytest.mark.parametrize(("shape", "origin"), AWKWARD)
def test_awkward_shapes_and_offsets(gpu, shape, origin):
    assert_agree(gpu, Descent("total", 3.0, 4, "v"), noisy_window(shape, origin), range(2))


@pytest.mark.slow
def test_patches_as_wide_as_a_block(gpu):
    window = noisy_window((1, 20, 600), origin=(250, 100), holes=True)
    assert_agree(gpu, Descent("total", 8.0, 8, "half"), window, range(2))
    with pytest.raises(ValueError, match="at most 8 levels, not 9"):
        solve(gpu, Descent("total", 1.0, 9, "half"), window, range(1))


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize(
    "colours", [((1, 0),), ((0, 1), (0, 0), (0, 1)), ((0, 0), (0, 1), (1, 1), (1, 0))]
)
def test_any_order_of_colours_across_the_sweeps_tiles(gpu, level, colours):
    window = noisy_window((1, 80, 180), origin=(3, 4))
    window.data[:] *= 0.05  # so stiff that a correction carries far
    data, term = window.data[0].astype(float), Descent("total", 8.0, 1, "half").term
    on_gpu = upload(gpu, window)
    grid = gpu.descent(on_gpu, term, State(on_gpu.data, on_gpu.data))
    grid.forward()
    grid.correct(level, colours)
    grid.advance(1, 0)
    problem = oracle.force(data, data, term), oracle.stiffness(data, data, term)
    step = oracle.correct(np.zeros_like(data), *problem, data, level, colours, window.origin)
    np.testing.assert_allclose(gpu.to_host(grid.state().current)[0], data + step, atol=2e-6)


def test_a_window_with_no_data_has_no_energy(gpu):
    window = noisy_window((1, 9, 9))
    window.data[:] = np.nan
    _, trace = solve(gpu, DEFAULT, window, range(2))
    assert trace.energies.tolist() == [0, 0, 0]


def test_resuming_is_exact_and_changes_no_input(gpu):
    window = noisy_window((1, 30, 40), holes=True)
    absent = np.isnan(window.data)
    on_gpu = upload(gpu, window)
    straight, _ = solve(gpu, DEFAULT, window, range(5))
    half_way, _ = run_cycles(DEFAULT, gpu, on_gpu, range(3))
    saved = [
        np.where(absent, np.inf, gpu.to_host(a)) for a in (half_way.current, half_way.previous)
    ]
    state = State(*(gpu.to_device(np.asfortranarray(array)) for array in saved))

    resumed, _ = run_cycles(DEFAULT, gpu, on_gpu, range(3, 5), state)

    np.testing.assert_array_equal(gpu.to_host(resumed.current)[~absent], straight[~absent])
    np.testing.assert_array_equal(gpu.to_host(state.current), saved[0])
    np.testing.assert_array_equal(gpu.to_host(state.previous), saved[1])
    np.testing.assert_array_equal(gpu.to_host(on_gpu.data), window.data)


def test_the_order_of_blocks_changes_no_bit(gpu):
    window = noisy_window((3, 50, 120))
    (pixels, trace), (again, second) = (solve(gpu, DEFAULT, window, range(2)) for _ in range(2))
    np.testing.assert_array_equal(pixels, again)
    np.testing.assert_array_equal(trace.energies, second.energies)


def test_a_strided_window_and_numpy_scalars_reach_the_kernels_intact(gpu):
    window = noisy_window((1, 20, 40))
    expected, _ = solve(gpu, DEFAULT, window, range(2))
    strided = gpu.to_device(np.repeat(window.data, 2, axis=2))[:, :, ::2]
    odd = Window(strided, (np.int64(0), np.int64(0)), (slice(None), slice(None)))
    state, _ = run_cycles(Descent("total", np.float64(1), 3, "half"), gpu, odd, range(2))
    np.testing.assert_array_equal(gpu.to_host(state.current), expected)


def test_the_norms_of_the_change_agree_with_the_cpu(gpu):
    window = noisy_window((2, 20, 40), margin=3, holes=True)
    zero = np.array([-3, 5], np.float32)
    _, expected = run_cycles(DEFAULT, CpuBackend(), window, range(3), zero=zero)
    _, trace = run_cycles(DEFAULT, gpu, upload(gpu, window), range(3), zero=gpu.to_device(zero))
    np.testing.assert_allclose(trace.changes, expected.changes, rtol=1e-3)
    np.testing.assert_allclose(trace.sizes, expected.sizes, rtol=1e-5)
