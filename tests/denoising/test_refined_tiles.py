"""The refining filter inside a job: its halos, its depth axis and its options."""

import warnings

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import mgtiles
from mgtiles.denoising import slabs, tile_shape
from tests.images import load, noisy, photograph, rms, save

SIGMA = 20


def volume(depth, height=70, width=80):
    """A photograph that drifts by a pixel every third slice."""
    wide = photograph(height, width + depth)
    return np.stack([wide[:, z // 3 : z // 3 + width] for z in range(depth)])


def unrelated(depth, side=64):
    rng = np.random.default_rng(1)
    whole = photograph(440, 360)
    corners = zip(
        rng.integers(0, 440 - side, depth), rng.integers(0, 360 - side, depth), strict=True
    )
    return np.stack([np.rot90(whole[y : y + side, x : x + side], y) for y, x in corners])


def assert_same(first, second, sigma=SIGMA):
    np.testing.assert_allclose(first, second, rtol=0, atol=0.01 * sigma)


@settings(max_examples=12)
@given(
    depth=st.integers(2, 30),
    height=st.integers(5, 70),
    tile=st.integers(9, 45),
    refine=st.sampled_from(["2d", "3d"]),
    strength=st.sampled_from([0.5, 1, 3]),
)
def test_any_tiling_gives_the_one_tile_result(depth, height, tile, refine, strength):
    image, options = noisy(volume(depth, height, 50), SIGMA), {"refine": refine, "sigma": SIGMA}
    with warnings.catch_warnings(action="ignore", category=mgtiles.NoiseWarning):
        tiled, whole = (
            mgtiles.solve(image, tile=side, strength=strength, **options) for side in (tile, 999)
        )
    assert_same(tiled.image, whole.image)
    np.testing.assert_allclose(tiled.report.energies, whole.report.energies, rtol=1e-4)


def test_slabs_and_blocks_within_a_tile_change_nothing(monkeypatch):
    image = noisy(volume(50, 40, 250), SIGMA)
    whole = mgtiles.solve(image, refine="3d")
    monkeypatch.setattr(slabs, "SLAB_VOXELS", 1)
    monkeypatch.setattr(slabs, "SLAB_SIDE", 1)
    monkeypatch.setattr(slabs, "FEWEST_SLAB_SLICES", 5)
    cut = mgtiles.solve(image, refine="3d")
    assert cut.report.seam > whole.report.seam
    assert_same(cut.image, whole.image)
    np.testing.assert_allclose(cut.report.energies, whole.report.energies, rtol=1e-4)


@pytest.mark.parametrize("refine", ["2d", "3d"])
def test_the_filter_follows_the_last_of_several_rounds(refine):
    image, options = noisy(volume(20, 40, 50), SIGMA), {"strength": 6, "tol": 1e-7}
    tiled, whole = (mgtiles.solve(image, tile=t, refine=refine, **options) for t in (13, 999))
    assert tiled.report.rounds > 1
    assert_same(tiled.image, whole.image)
    assert rms(whole.image, mgtiles.denoise(image, **options)) > 0.02 * SIGMA


@pytest.mark.parametrize("chunks", [(1, 70, 80), (8, 32, 32), (30, 70, 80)])
def test_a_store_on_a_cluster_gives_the_result_in_memory(chunks, client, tmp_path):
    image = noisy(volume(30), SIGMA)
    source, target = save(tmp_path / "in.zarr", image, chunks), tmp_path / "out.zarr"
    mgtiles.denoise_file(source, target, client=client, preset="best", tile=24)
    assert_same(load(target), mgtiles.denoise(image, preset="best"))


def test_chunks_too_wide_for_a_deep_tile_are_kept(tmp_path, monkeypatch):
    image, stages = noisy(volume(45, 130, 140), SIGMA), set()
    expected = mgtiles.denoise(image, refine="3d")
    monkeypatch.setattr(tile_shape, "VOLUME_SIDE", 70)
    monkeypatch.setattr(tile_shape, "TILE_BYTES", 24 * 24 * 70 * 70)
    source, target = save(tmp_path / "in.zarr", image, (1, 130, 140)), tmp_path / "out.zarr"
    mgtiles.denoise_file(source, target, refine="3d", progress=lambda p: stages.add(p.stage))
    assert "write-output" in stages
    assert zarr.open_array(target).chunks == (1, 130, 140)
    assert_same(load(target), expected)


@pytest.mark.parametrize("axes", ["TZCYX", "ZTYXC", "CYXZT"])
def test_blocks_cross_neither_channels_nor_time_points(axes):
    stacks = noisy(np.broadcast_to(volume(10, 30, 40)[:, None], (2, 10, 2, 30, 40)), SIGMA)
    order = ["TZCYX".index(letter) for letter in axes]
    options = {"refine": "3d", "sigma": SIGMA, "tol": 0, "max_cycles": 6}
    with pytest.warns(mgtiles.ConvergenceWarning):
        together = mgtiles.denoise(stacks.transpose(order), axes=axes, tile=21, **options)
        alone = mgtiles.denoise(stacks[1, :, 0], **options)
    assert_same(together.transpose(np.argsort(order))[1, :, 0], alone)


def test_time_is_coupled_only_when_asked_for():
    image = noisy(volume(12), SIGMA)
    apart = mgtiles.solve(image, axes="TYX", refine="auto")
    assert "depth_axis='T'" in " ".join(apart.report.notes)
    np.testing.assert_array_equal(apart.image, mgtiles.denoise(image, refine="2d"))
    coupled = mgtiles.denoise(image, axes="TYX", refine="auto", depth_axis="T")
    np.testing.assert_array_equal(coupled, mgtiles.denoise(image, refine="3d"))


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((9, 9), {"refine": "3d"}, "needs a Z axis.*refine='2d'"),
        ((5, 9, 9), {"refine": "3d", "axes": "TYX"}, "give depth_axis 'T'"),
        ((5, 9, 9), {"refine": "auto", "depth_axis": -1}, "must hold slices.*'Z'"),
        ((5, 9, 9), {"refine": "3d", "axes": "CYX", "depth_axis": "C"}, "must hold slices"),
        ((5, 9, 9), {"depth_axis": 0}, "does not apply to refine='off'"),
    ],
)
def test_a_depth_axis_that_cannot_be_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        mgtiles.denoise(np.zeros(shape), **options)


@pytest.mark.parametrize("depth", [2, 3, 7, 16])
def test_auto_takes_3d_on_a_volume_and_gains(depth):
    clean = volume(depth)
    image = noisy(clean, SIGMA)
    result = mgtiles.solve(image, refine="auto")
    assert "refined in 3-D, along Z" in result.report.notes
    assert rms(result.image, clean) < rms(mgtiles.denoise(image, refine="2d"), clean)


def test_unrelated_slices_get_2d_or_a_warning():
    image = noisy(unrelated(16), SIGMA)
    result = mgtiles.solve(image, refine="auto")
    assert "refined in 2-D" in " ".join(result.report.notes)
    np.testing.assert_array_equal(result.image, mgtiles.denoise(image, refine="2d"))
    with pytest.warns(mgtiles.NoiseWarning, match="look unrelated"):
        mgtiles.denoise(image, refine="3d")


@pytest.mark.parametrize("refine", ["2d", "3d"])
def test_absent_pixels_come_back_and_pull_on_nothing(refine):
    image = np.rint(noisy(volume(12), SIGMA) + 500).astype(np.int16)
    absent = np.zeros(image.shape, bool)
    absent[4], absent[:, 20:35, 30:50] = True, True
    low, high = (
        mgtiles.denoise(np.where(absent, value, image), nodata=value, refine=refine, tile=tile)
        for value, tile in ((np.int16(-9999), 25), (np.int16(30000), None))
    )
    assert (low[absent] == -9999).all()
    assert np.abs(low - high)[~absent].max() <= 1


@pytest.mark.parametrize("refine", ["2d", "3d"])
def test_colour_is_refined_and_alpha_is_copied(refine):
    clean = np.stack([volume(9, 50, 60) * gain for gain in (0.9, 0.7, 0.5)], -1) + 10
    image = np.rint(noisy(clean, 12)).clip(0, 255).astype(np.uint8)
    alpha = np.broadcast_to(np.arange(9, dtype=np.uint8)[:, None, None, None], (9, 50, 60, 1))
    result = mgtiles.denoise(np.concatenate([image, alpha], -1), refine=refine, tile=5 * 5)
    np.testing.assert_array_equal(result[..., 3:], alpha)
    assert rms(result[..., :3], clean) < rms(mgtiles.denoise(image), clean)


@pytest.mark.parametrize("options", [{"noise": "poisson"}, {"preset": "best"}, {"refine": "3d"}])
@pytest.mark.parametrize(("slices", "padding"), [(9, 0), (1, 60)])
def test_blank_padding_does_not_depend_on_the_tiling(options, slices, padding):
    light = np.random.default_rng(0).poisson(0.2 + 30 * (volume(slices, 96, 96) / 255) ** 4)
    margins = (0, slices - 1), (0, 0), (0, 130)
    image = np.pad(light, margins, constant_values=padding).astype(np.float32)
    with warnings.catch_warnings(action="ignore", category=mgtiles.NoiseWarning):
        tiled, whole = (mgtiles.solve(image, tile=tile, **options) for tile in (48, 999))
    assert_same(tiled.image, whole.image, whole.report.sigma[0])


def test_an_option_that_is_given_overrides_the_preset():
    image = noisy(volume(8), SIGMA)
    for given_options, same_as in [
        ({}, {"noise": "auto", "refine": "auto"}),
        ({"refine": "off"}, {"noise": "auto"}),
        ({"noise": "gaussian"}, {"refine": "auto"}),
        ({"sigma": 15}, {"sigma": 15, "refine": "auto"}),
    ]:
        best = mgtiles.denoise(image, preset="best", **given_options)
        np.testing.assert_array_equal(best, mgtiles.denoise(image, **same_as))
    np.testing.assert_array_equal(mgtiles.denoise(image, preset="fast"), mgtiles.denoise(image))
