"""The CPU kernels of `descent` against the oracle."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.protocol import State, Window
from mgtiles.solver import Descent, run_cycles
from mgtiles.solver.descent import COLOURS, CONSTANTS
from tests.oracles import descent as oracle

WHOLE = np.s_[:, :]
DEFAULT = Descent("total", 1, 3, "half")


def noise(*shape, seed=0, absent=0.0):
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 2, shape).astype(np.float32)
    data[rng.random(shape) < absent] = np.nan
    return data


def solve(data, method=DEFAULT, cycles=3, origin=(0, 0), core=WHOLE, state=None):
    return run_cycles(method, CpuBackend(), Window(data, origin, core), range(cycles), state)


def assert_matches_oracle(data, method, origin=(0, 0), core=WHOLE):
    state, trace = solve(data, method, 2, origin, core)
    planes = [oracle.solve(plane, method, range(2), origin, core) for plane in data]
    current, previous, energies = map(np.array, zip(*planes, strict=True))
    np.testing.assert_allclose(state.current, current, atol=1e-5)
    np.testing.assert_allclose(state.previous, previous, atol=1e-5)
    np.testing.assert_allclose(trace.energies, energies.sum(axis=0), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("curvature", CONSTANTS)
def test_known_values(curvature):
    energy, slope, _ = oracle.KNOWN_VALUES[curvature]
    f, method = oracle.KNOWN_IMAGE, Descent(curvature, 1, 1, "half", momentum=False)
    data = f[None].astype(np.float32)
    # From this origin pixel [1, 1] has the first colour, and moves by its own force alone.
    state, trace = solve(data, method, 1, origin=(1, 1), state=State(data, data))
    diagonal = 1 + oracle.stiffness(f, f, method.term)[:, 1, 1].sum()
    assert trace.energies[0] == pytest.approx(energy, abs=1e-5)
    assert (f[1, 1] - state.current[0, 1, 1]) * diagonal == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("curvature", CONSTANTS)
@pytest.mark.parametrize("absent", [0, 0.02, 0.6])
def test_cycles_match_the_oracle(curvature, absent):
    data = noise(1, 66, 101, absent=absent)
    assert_matches_oracle(data, Descent(curvature, 2, 3, "half"), (13, 31), np.s_[3:60, 5:90])


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 2), (1, 300), (300, 1), (3, 32), (9, 700)])
def test_thin_windows_match_the_oracle(shape):
    assert_matches_oracle(noise(2, *shape), DEFAULT, origin=(5, 41))


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(1, 70)),
    origin=st.tuples(st.integers(0, 2**40), st.integers(0, 2**40)),
    levels=st.integers(1, 3),
    cycle=st.sampled_from(["half", "v"]),
)
def test_any_window_matches_the_oracle(shape, origin, levels, cycle):
    assert_matches_oracle(noise(*shape, absent=0.01), Descent("total", 3, levels, cycle), origin)


@pytest.mark.parametrize(
    ("levels", "colours", "shape"),
    [
        ([], COLOURS, (5, 7)),
        ([3, 1, 2, 2], COLOURS, (130, 40)),
        ([1, 4], COLOURS, (110, 70)),
        pytest.param([1, 2], ((1, 0), (1, 1), (0, 1), (0, 0)), (40, 70), marks=pytest.mark.slow),
        pytest.param([6, 5, 1, 4], COLOURS, (700, 140), marks=pytest.mark.slow),
        pytest.param([6, 5, 4], COLOURS, (70, 2100), marks=pytest.mark.slow),
    ],
)
def test_levels_and_colours_in_any_order(levels, colours, shape):
    data, origin, term = noise(1, *shape, absent=0.01), (125, 251), DEFAULT.term
    grid = CpuBackend().descent(Window(data, origin, WHOLE), term, None)
    grid.forward()
    u, v = oracle.start(data[0], term), np.zeros(shape)
    problem = oracle.force(u, data[0], term), oracle.stiffness(u, data[0], term), data[0]
    for level in levels:
        grid.correct(level, colours)
        v = oracle.correct(v, *problem, level, colours, origin)
    grid.advance(1, 0)
    np.testing.assert_allclose(grid.state().current[0], u + v, atol=1e-5)


def test_looking_at_a_grid_in_mid_cycle_changes_nothing():
    data = noise(1, 20, 40)
    expected, trace = solve(data, Descent("total", 1, 2, "half", momentum=False), 1)
    grid = CpuBackend().descent(Window(data, (0, 0), WHOLE), DEFAULT.term, None)
    grid.forward()
    grid.correct(1, COLOURS)
    assert grid.energies() == pytest.approx(trace.energies[:1])
    np.testing.assert_allclose(
        grid.state().current[0], oracle.start(data[0], DEFAULT.term), atol=1e-6
    )
    grid.correct(2, COLOURS)
    grid.measure()
    grid.advance(1, 0)
    grid.measure()
    assert grid.energies() == pytest.approx(trace.energies[[0, 0, 1]])
    np.testing.assert_array_equal(grid.state().current, expected.current)


def test_misuse_is_refused():
    data = noise(1, 4, 4)
    with pytest.raises(ValueError, match="does not fit"):
        solve(data, state=State(data[:, 1:], data))
    grid = DEFAULT.start(CpuBackend(), Window(data, (0, 0), WHOLE), None)
    with pytest.raises(ValueError, match="four colours"):
        grid.correct(1, COLOURS[:3])
    with pytest.raises(RuntimeError, match="forward"):
        grid.advance(1, 0)


def test_a_state_resumes_exactly_whatever_it_holds_at_absent_pixels():
    data = noise(2, 30, 45, absent=0.05)
    expected, whole = solve(data, cycles=5, origin=(3, 7))
    half, _ = solve(data, cycles=2, origin=(3, 7))
    current = np.asfortranarray(np.nan_to_num(half.current, nan=1e30))
    previous = np.repeat(half.previous, 2, axis=1)[:, ::2]
    inputs = data, current, previous
    copies = [array.copy() for array in inputs]
    resumed, rest = solve(data, cycles=3, origin=(3, 7), state=State(current, previous))
    np.testing.assert_array_equal(resumed.current, expected.current)
    np.testing.assert_allclose(rest.energies, whole.energies[2:], rtol=1e-7)
    np.testing.assert_equal(list(inputs), copies)


def test_a_border_of_absent_pixels_is_the_edge_of_the_image():
    data = noise(1, 40, 70)
    framed = np.pad(data, ((0, 0), (9, 4), (37, 50)), constant_values=np.nan)
    expected, alone = solve(data, origin=(9, 37))
    state, trace = solve(framed)
    np.testing.assert_allclose(state.current[:, 9:-4, 37:-50], expected.current, atol=2e-6)
    np.testing.assert_allclose(trace.energies, alone.energies, rtol=1e-7)


def test_a_window_agrees_with_the_whole_image_only_if_anchored():
    data, method = noise(1, 120, 130), Descent("total", 3, 3, "half")
    expected = solve(data, method, 8)[0].current[:, 57:, 65:]

    def seam(origin):
        state, _ = solve(data[:, 25:, 33:].copy(), method, 8, origin)
        return np.abs(state.current[:, 32:, 32:] - expected).max()

    assert seam((25, 33)) < 1e-4
    assert seam((0, 0)) > 1e-2


def test_the_energies_of_cores_add_up():
    data, cuts = noise(2, 90, 600), (np.s_[:37], np.s_[37:])
    parts = sum(solve(data, core=(y, x))[1].energies for y in cuts for x in cuts)
    np.testing.assert_allclose(parts, solve(data)[1].energies, rtol=2e-8)


@pytest.mark.parametrize("curvature", CONSTANTS)
@given(value=st.floats(-1e6, 1e6, width=32), strength=st.floats(0.01, 100))
def test_a_constant_image_stays_and_has_no_energy(curvature, value, strength):
    data = np.full((1, 9, 100), value, np.float32)
    state, trace = solve(data, Descent(curvature, strength, 3, "half"))
    np.testing.assert_allclose(state.current, data, rtol=0, atol=1e-37)
    assert not trace.energies.any()


@pytest.mark.parametrize("curvature", CONSTANTS)
@pytest.mark.parametrize("peak", [1e9, 1e15])
def test_huge_values_stay_finite(curvature, peak):
    data = noise(1, 30, 100) + np.float32(peak) * np.sign(noise(1, 30, 100, seed=1).round())
    state, trace = solve(data, Descent(curvature, 1, 3, "half"), 40)
    assert np.isfinite(trace.energies).all()
    np.testing.assert_allclose(state.current, data, rtol=0, atol=1e-6 * peak)


def test_the_caller_keeps_its_denormals():
    solve(noise(1, 4, 4))
    assert np.float32(1e-38) / np.float32(100) * np.float32(1e10) > 0


def test_threads_do_not_disturb_each_other():
    images = [noise(1, 150, 200, seed=seed) for seed in range(4)] * 6
    with ThreadPoolExecutor(4) as pool:
        together = [state.current for state, _ in pool.map(solve, images)]
    np.testing.assert_array_equal(together, [solve(image)[0].current for image in images])
