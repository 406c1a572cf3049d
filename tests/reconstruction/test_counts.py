"""Raw CT from arrays: flats and darks, bad pixels, and rings."""

import numpy as np
import pytest

from mgtiles import DataWarning, reconstruct_ct
from mgtiles.reconstruction.ct.stripes import remove_stripes
from tests.backends.cuda.gpus import gpu  # noqa: F401
from tests.reconstruction.cases import even_angles, skimage_radon
from tests.reconstruction.instruments import SAMPLE, raw_scan, scaled
from tests.reconstruction.phantoms import (
    SHEPP_LOGAN,
    draw,
    in_circle,
    line_integrals,
    psnr,
    shepp_logan,
)

pytestmark = pytest.mark.filterwarnings(
    "error::mgtiles.DataWarning", "error::RuntimeWarning", "ignore::mgtiles.ConvergenceWarning"
)

SCAN = raw_scan(even_angles(60), 28.6, rows=1)
COUNTS, FLATS, DARKS = (frames[:, 0] for frames in (SCAN.counts, SCAN.flats, SCAN.darks))
PEAK = SCAN.truth.max()


def solve(counts=COUNTS, flats=FLATS, darks=DARKS, **options):
    return reconstruct_ct(counts, SCAN.angles, flats=flats, darks=darks, **options)


@pytest.fixture(scope="module")
def clean():
    return solve()


def test_counts_give_the_attenuation_and_the_axis():
    result = solve(full_output=True)
    assert result.report.center == pytest.approx(28.6, abs=0.25)
    assert psnr(result.image / PEAK, SCAN.truth[0] / PEAK) > 29
    assert result.report.notes == ()


def test_flats_and_darks_may_be_one_frame_or_a_number(clean):
    assert psnr(solve(flats=FLATS.mean(axis=0), darks=100) / PEAK, clean / PEAK) > 45
    transmission = (COUNTS - DARKS.mean(axis=0)) / (FLATS - DARKS.mean(axis=0)).mean(axis=0)
    assert psnr(solve(transmission, 1, None) / PEAK, clean / PEAK) > 45


@pytest.mark.parametrize(
    ("value", "views", "in_flats"),
    [
        (0, slice(None), True),
        (100, slice(None), True),
        (65535, slice(None), True),
        (np.nan, slice(None), True),
        (0, slice(None), False),
        (104, slice(3, None, 7), False),
        (0, slice(3, None, 7), False),
        (60000, slice(3, None, 7), False),
        (np.inf, slice(3, None, 7), False),
    ],
)
def test_bad_pixels_leave_no_streak(value, views, in_flats, clean):
    counts, flats, bins = COUNTS.astype(np.float32), FLATS.astype(np.float32), [0, 22, 35]
    counts[views, bins] = value
    flats[:, bins if in_flats else []] = value
    result = solve(counts, flats, full_output=True)
    assert psnr(result.image / PEAK, clean / PEAK) > 38
    assert "filled in" in result.report.notes[0]


def test_a_lost_view_a_flash_in_a_flat_and_a_fading_beam(clean):
    counts, flats = (COUNTS - 100) * np.linspace(1, 0.9, 60)[:, None] + 100, FLATS.copy()
    counts[17], flats[2, 30] = 0, 65535
    assert psnr(solve(counts, flats) / PEAK, clean / PEAK) > 38


def test_a_dead_row_is_blank_and_named():
    scan = raw_scan(even_angles(20), 16, bins=32)
    scan.counts[:, 1] = scan.flats[:, 1] = 0
    with pytest.warns(DataWarning, match="left 1 slice blank"):
        images = reconstruct_ct(scan.counts, flats=scan.flats, darks=scan.darks)
    assert images[0].any()
    assert not images[1].any()


@pytest.mark.parametrize(("faint", "strong"), [(0.02, 0), (0, 0.15)])
def test_rings_are_suppressed(faint, strong):
    scan = raw_scan(even_angles(90), 60.3, bins=128, rows=1)
    gains = np.random.default_rng(0).normal(1, faint, 128)  # since the flats were taken
    gains[[33, 52, 75, 76]] += strong
    clean, kept, removed = (
        reconstruct_ct(scan.counts * gain, flats=scan.flats, darks=100, suppress_rings=flag)
        for gain, flag in ((1, False), (gains, False), (gains, None))
    )
    assert psnr(removed, clean) > psnr(kept, clean) + 3


@pytest.mark.parametrize(
    "ellipses",
    [
        SHEPP_LOGAN,
        *([(1, 0.8, 0.8, x, 0, 0), (-0.8, 0.76, 0.76, x, 0, 0)] for x in (0, 0.005, 0.02)),
    ],
)
@pytest.mark.parametrize("views", [23, 181])
def test_an_object_or_a_tube_about_the_axis_is_no_stripe(ellipses, views):
    sinogram = line_integrals(ellipses, 256, even_angles(views), 130.3)
    sinogram = np.random.default_rng(0).normal(sinogram / sinogram.max(), 0.005)
    assert abs(remove_stripes(sinogram, 130.3) - sinogram).max() < 0.003


def test_a_full_turn_about_an_axis_near_the_end_gives_the_whole_sample():
    ellipses = scaled(SAMPLE, 2)
    scan = raw_scan(2 * even_angles(91), 9.4, bins=48, rows=1, ellipses=ellipses)
    given = {"angles": scan.angles, "flats": scan.flats, "darks": scan.darks, "full_output": True}
    assert "pass size 76" in reconstruct_ct(scan.counts, **given).report.notes[0]
    truth = draw(scaled(ellipses, 48 / 76), 76)
    assert (
        psnr(reconstruct_ct(scan.counts, size=76, **given).image[0] / scan.truth.max(), truth) > 27
    )


def test_a_sample_wider_than_the_detector():
    scan = raw_scan(even_angles(90), 30.2, rows=1, ellipses=scaled(SAMPLE, 2))
    result = reconstruct_ct(scan.counts, flats=scan.flats, darks=scan.darks, full_output=True)
    assert result.report.center == pytest.approx(30.2, abs=0.25)
    assert "wider than the detector" in result.report.notes[0]
    peak = scan.truth.max()
    assert psnr(in_circle(result.image[0]) / peak, in_circle(scan.truth[0]) / peak) > 26


def test_select_gives_what_those_views_and_rows_alone_would():
    scan = raw_scan(even_angles(40), 15, bins=32, rows=3)
    found = reconstruct_ct(
        scan.counts, flats=scan.flats, darks=scan.darks, select="view=::2,row=1:"
    )
    part = {"flats": scan.flats[:, 1:], "darks": scan.darks[:, 1:]}
    np.testing.assert_array_equal(found, reconstruct_ct(scan.counts[::2, 1:], **part))


def test_dask_counts_stay_dask(clean):
    import dask.array as da

    image = solve(da.from_array(COUNTS, (7, 64)), darks=da.from_array(DARKS))
    assert isinstance(image, da.Array)
    np.testing.assert_array_equal(image.compute(), clean)


def test_counts_on_the_gpu(gpu):  # noqa: F811
    image = solve(gpu.to_device(COUNTS), darks=100, max_cycles=3)
    expected = solve(darks=100, max_cycles=3, device="cpu")
    np.testing.assert_allclose(image.get(), expected, atol=1e-3 * PEAK)


@pytest.mark.parametrize("counts", [COUNTS, COUNTS / FLATS.mean(axis=0)], ids=["raw", "normalised"])
def test_counts_given_as_line_integrals_are_named(counts):
    with pytest.warns(DataWarning, match="look like raw counts"):
        reconstruct_ct(counts, SCAN.angles, tol=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"flats": DARKS, "darks": FLATS}, "swapped"),
        ({"counts": COUNTS / 2e4}, "already normalised"),
        ({"flats": None}, "darks need flats"),
        ({"flats": FLATS.T}, r"flats of shape \(64, 8\) do not fit"),
        ({"darks": DARKS[:0]}, "darks of shape"),
        ({"size": 0}, "size must be"),
        ({"select": "row=1"}, "the axes are view"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        solve(**given)


def test_a_full_turn_without_angles_is_refused():
    scan = raw_scan(2 * even_angles(40), 28.6, rows=1)
    with pytest.raises(ValueError, match="covers 360 degrees"):
        reconstruct_ct(scan.counts, flats=scan.flats)


def test_a_cylinder_about_the_axis_is_not_taken_for_stripes():
    scan = raw_scan(even_angles(30), 21, bins=48, rows=1, ellipses=[(1, 0.4, 0.4, 0, 0, 0)])
    result = reconstruct_ct(scan.counts, flats=scan.flats, darks=scan.darks, full_output=True)
    assert result.report.center == pytest.approx(21, abs=0.25)
    assert psnr(result.image / scan.truth.max(), scan.truth / scan.truth.max()) > 24


def test_metal_that_stops_the_beam_leaves_no_streak():
    scan, pin = raw_scan(even_angles(90), 60.3, bins=128, rows=1), [(1, 0.06, 0.06, 0.1, -0.3, 0)]
    passed = np.exp(-1.5 * line_integrals(pin, 128, scan.angles, 60.3))[:, None]
    counts = np.random.default_rng(0).poisson(np.maximum(scan.counts - 100.0, 0) * passed)
    image = reconstruct_ct(counts, flats=scan.flats - 100.0)[0] / scan.truth.max()
    assert image[draw(pin, 128) > 0].mean() > 5
    away = draw([(1, 0.12, 0.12, 0.1, -0.3, 0)], 128) == 0
    assert psnr(image[away], scan.truth[0][away] / scan.truth.max()) > 25


def test_a_sample_that_stops_the_beam_is_named():
    opaque = np.random.default_rng(0).poisson(2e4 * (COUNTS / FLATS.mean(axis=0)) ** 9)
    with pytest.warns(DataWarning, match="did not get through"):
        solve(opaque, 2e4, None, center=28.6, tol=1)


def test_a_patch_of_zeros_is_no_metal(clean):
    counts = COUNTS.copy()
    counts[10:14, 20:30] = np.random.default_rng(0).normal(100, 2, (4, 10))
    assert psnr(solve(counts) / PEAK, clean / PEAK) > 38


def test_a_dense_shell_is_no_metal():
    angles, truth = even_angles(60), shepp_logan(96)
    sinogram = skimage_radon(truth, angles)
    density = 4 / sinogram.max()
    counts = np.random.default_rng(0).poisson(1e4 * np.exp(-density * sinogram))
    by_hand = psnr(reconstruct_ct(-np.log(counts / 1e4)) / density, truth)
    assert psnr(reconstruct_ct(counts, flats=1e4) / density, truth) > by_hand - 1.5
