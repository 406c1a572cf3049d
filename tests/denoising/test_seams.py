import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgtiles
from mgtiles.denoising import plan, schedule, trial
from tests.images import load, noisy, noisy_counts, photograph, save

SIGMA = 20


def assert_same(tiled, whole):
    assert tiled.report.cycles == whole.report.cycles
    assert tiled.report.sigma == whole.report.sigma
    assert np.abs(tiled.image - whole.image).max() <= 0.01 * whole.report.sigma[0]
    np.testing.assert_allclose(tiled.report.energies, whole.report.energies, rtol=1e-4)  # tol


@given(
    height=st.integers(1, 150),
    width=st.integers(20, 150),
    tile=st.integers(13, 90),
    seed=st.integers(0, 99),
    options=st.fixed_dictionaries(
        {
            "curvature": st.sampled_from(["total", "mean", "gaussian"]),
            "strength": st.sampled_from([0.3, 1, 3, 8]),
            "levels": st.integers(1, 5),
            "cycle": st.sampled_from(["half", "v"]),
            "stop": st.sampled_from(["energy", "change"]),
            "workers": st.integers(1, 3),
        }
    ),
)
def test_any_tiling_gives_the_one_tile_result(height, width, tile, seed, options):
    image = noisy(photograph(height, width), SIGMA, seed)
    with warnings.catch_warnings(action="ignore", category=mgtiles.NoiseWarning):
        assert_same(mgtiles.solve(image, tile=tile, **options), mgtiles.solve(image, **options))


@pytest.mark.parametrize(
    "options",
    [{"levels": 3}, {"levels": 1, "tol": 1e-4}, {"levels": 2, "tol": 0, "max_cycles": 70}],
)
@pytest.mark.filterwarnings("ignore::mgtiles.ConvergenceWarning")
def test_several_rounds_leave_no_seam(options):
    image = noisy(photograph(230, 301), SIGMA)
    options = {"strength": 8, "tol": 1e-6} | options
    tiled, whole = (mgtiles.solve(image, tile=tile, **options) for tile in (75, 999))
    assert tiled.report.rounds > 1
    assert whole.report.seam == 0 < tiled.report.seam <= schedule.SEAM_LIMIT
    assert_same(tiled, whole)


def test_rounds_add_up_to_one_long_round(monkeypatch):
    image, options = noisy(photograph(90, 90), SIGMA), {"strength": 8, "tol": 0, "max_cycles": 30}
    with pytest.warns(mgtiles.ConvergenceWarning):
        at_once = mgtiles.solve(image, **options)
        monkeypatch.setitem(schedule.LONGEST_ROUND, "descent", 7)
        in_parts = mgtiles.solve(image, **options)
    assert (at_once.report.rounds, in_parts.report.rounds) == (1, 5)
    assert np.abs(in_parts.image - at_once.image).max() < 1e-4 * SIGMA


@pytest.mark.parametrize(
    "options", [{"tile": 60}, {"tile": 60, "strength": 8, "tol": 1e-6}, {"tile": 9999}]
)
def test_a_halo_that_is_too_narrow_is_widened(options, monkeypatch, caplog):
    # The last case has one tile, whose blocks must be watched too.
    image = noisy(photograph(120, 2200 if options["tile"] > 999 else 170), SIGMA)
    whole = mgtiles.solve(image, **options | {"tile": 9999, "halo": 9999})
    monkeypatch.setattr(plan, "first_halo", lambda settings: 1)
    with caplog.at_level("INFO", "mgtiles"):
        tiled = mgtiles.solve(image, **options)
    assert "repeating with a halo of 2" in caplog.text
    assert tiled.report.seam <= schedule.SEAM_LIMIT
    assert_same(tiled, whole)


def test_a_seam_that_stays_is_reported(monkeypatch):
    monkeypatch.setattr(plan, "first_halo", lambda settings: 1)
    monkeypatch.setattr(schedule, "WIDEST_HALO", 1)
    with pytest.warns(mgtiles.ConvergenceWarning, match="tiles disagree"):
        assert mgtiles.solve(noisy(photograph(), SIGMA), tile=60).report.seam > 0.01


def test_a_first_round_that_falls_short_starts_again_with_state(monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_MARGIN", 1e3)
    image = noisy(photograph(), SIGMA)
    tiled, whole = (mgtiles.solve(image, strength=3, tile=tile) for tile in (70, 999))
    assert tiled.report.converged
    assert tiled.report.cycles > 8
    assert_same(tiled, whole)


def test_a_last_tile_one_pixel_wide_and_a_halo_beyond_the_image():
    image = noisy(photograph(65, 129), SIGMA)
    whole = mgtiles.solve(image)
    assert_same(mgtiles.solve(image, tile=64), whole)
    assert_same(mgtiles.solve(image, tile=64, halo=1000), whole)


@pytest.mark.parametrize("options", [{}, {"strength": 8, "tol": 1e-6}])
@pytest.mark.parametrize("chunks", [(37, 53), (1, 301), (230, 301)])
def test_stores_on_a_cluster_give_the_result_in_memory(chunks, options, client, tmp_path):
    image = noisy_counts(230, 301)
    whole = mgtiles.solve(image, **options)
    source = save(tmp_path / "in.zarr", image, chunks)
    report = mgtiles.denoise_file(
        source, tmp_path / "out.zarr", client=client, tile=70, chunks=40, **options
    )
    assert (report.cycles, report.sigma) == (whole.report.cycles, whole.report.sigma)
    assert np.abs(load(tmp_path / "out.zarr").astype(int) - whole.image).max() <= 1 + 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "out.zarr"]
