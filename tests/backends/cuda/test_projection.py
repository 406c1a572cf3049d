import numpy as np
import pytest

from mgtiles.backends.protocol import ProjectionRule, State
from mgtiles.solver import Projection
from mgtiles.solver.projection import COLOURS
from tests.backends.cuda.windows import AWKWARD, assert_agree, noisy_window, upload
from tests.oracles import projection as oracle


@pytest.mark.parametrize("level", range(1, 7))
@pytest.mark.parametrize("curvature", ["mean", "gaussian"])
def test_one_level_and_the_energy_agree_with_the_papers_equations(gpu, curvature, level):
    shape = (1, 21, 35) if level < 3 else (1, 70, 75)
    window = noisy_window(shape, origin=(50, 61), margin=2, holes=True)
    data, present = window.data[0], ~np.isnan(window.data[0])
    start = np.where(present, data + np.random.default_rng(1).normal(size=shape), 1e9)
    iterate = gpu.to_device(start.astype(np.float32))
    start = gpu.to_host(iterate)[0]

    rule = ProjectionRule(curvature, 0.06, 3)
    grid = gpu.projection(upload(gpu, window), rule, State(iterate, iterate))
    grid.measure()
    grid.correct(level, COLOURS)

    expected = oracle.correct(start, data, level, curvature, 0.06, 3, window.origin)
    assert np.abs(gpu.to_host(grid.state().current)[0] - expected)[present].max() < 1e-4
    np.testing.assert_array_equal(gpu.to_host(iterate)[0], start)
    if level == 1:
        energy = oracle.energy(start, data, curvature, 0.06, window.core)
        np.testing.assert_allclose(grid.energies(), [energy], rtol=1e-5)


@pytest.mark.parametrize("cycle", ["half", "v"])
def test_many_cycles_of_mean_curvature_agree_with_the_cpu(gpu, cycle):
    window = noisy_window((2, 37, 45), origin=(11, 300), margin=3, holes=True)
    assert_agree(gpu, Projection("mean", 0.06, 3, cycle, 1), window, range(20))


@pytest.mark.parametrize(("shape", "origin"), AWKWARD)
def test_awkward_shapes_and_offsets(gpu, shape, origin):
    assert_agree(gpu, Projection("mean", 0.1, 4, "v", 2), noisy_window(shape, origin), range(2))
