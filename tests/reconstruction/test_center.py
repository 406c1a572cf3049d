import numpy as np
import pytest

from mgtiles import DataWarning, reconstruct_ct
from mgtiles.reconstruction.ct.center import find_center
from tests.reconstruction.cases import add_noise, even_angles
from tests.reconstruction.instruments import SAMPLE, scaled
from tests.reconstruction.phantoms import SHEPP_LOGAN, draw, line_integrals, psnr

pytestmark = pytest.mark.filterwarnings(
    "error::mgtiles.DataWarning", "error::RuntimeWarning", "ignore::mgtiles.ConvergenceWarning"
)

FULL_TURN = 2 * even_angles(61)
ANGLES = even_angles(30)
DISC = [(1, 0.6, 0.6, 0, 0, 0)]
CROSS = [(1, 0.6, 0.2, 0, 0, 0), (1, 0.2, 0.6, 0, 0, 0)]


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize(
    ("angles", "ellipses", "center"),
    [
        (even_angles(181), scaled(SHEPP_LOGAN, 0.8), 70.3),
        (even_angles(900), SAMPLE, 55.6),
        (np.linspace(0, 180, 91), SAMPLE, 64),
        (even_angles(23), SAMPLE, 72.75),
        (-even_angles(60) + 90, SAMPLE, 58.1),
        (2 * even_angles(200), SAMPLE, 69.4),
        (FULL_TURN, SAMPLE, 69.4),
        (np.arange(55) * 137.508, SAMPLE, 60.2),
        (even_angles(181), scaled(SAMPLE, 2.4), 70.3),
        (2 * even_angles(240), scaled(SAMPLE, 2.4), 20.7),
        (even_angles(40), DISC, 61.2),
    ],
    ids="plain dense closed sparse backwards full odd golden wide offset round".split(),  # noqa: SIM905
)
def test_the_axis_is_found_to_a_quarter_of_a_pixel(angles, ellipses, center, noise):
    sinogram = add_noise(line_integrals(ellipses, 128, angles, center), noise)
    found = find_center(sinogram, angles)
    assert found.position == pytest.approx(center, abs=0.25)
    assert found.error < 1


def test_auto_is_used_and_reported():
    sinogram = line_integrals(SAMPLE, 64, ANGLES, 27.3)
    result = reconstruct_ct(sinogram, center="auto", full_output=True)
    assert result.report.center == pytest.approx(27.3, abs=0.1)
    assert psnr(result.image, draw(SAMPLE, 64)) > 28
    assert reconstruct_ct(sinogram, center=27.3, full_output=True).report.center is None


def test_rows_of_air_do_not_hide_a_thin_sample():
    rows = np.random.default_rng(0).normal(0, 0.1, (30, 12, 48))
    rows[:, 2] += line_integrals(SAMPLE, 48, ANGLES, 21.5)  # none of the first five surveyed
    result = reconstruct_ct(rows, center="auto", tol=1, full_output=True)
    assert result.report.center == pytest.approx(21.5, abs=0.25)


def test_an_axis_that_the_data_do_not_give_is_doubted():
    with pytest.warns(DataWarning, match="only"):
        reconstruct_ct(np.random.default_rng(0).normal(size=(30, 48)), center="auto", tol=1)


def test_a_tilted_axis_is_named():
    rows = np.stack([line_integrals(SAMPLE, 48, ANGLES, c) for c in (22, 24, 26)], axis=1)
    with pytest.warns(DataWarning, match="from 22.0 to 26.0 down the detector, so it is tilted"):
        reconstruct_ct(rows, center="auto", tol=1)


@pytest.mark.parametrize(
    ("true", "given", "message"),
    [
        (ANGLES, np.arange(30), "frame numbers"),
        (ANGLES, 1000 * ANGLES, "millidegrees"),
        (even_angles(900), np.arange(900) + 1, "frame numbers"),
        (even_angles(360), np.arange(360), "do not mirror each other"),
        (2 * ANGLES, np.deg2rad(4 * ANGLES), "too little of a half turn"),
        (2 * ANGLES, None, "covers 360 degrees and not 180"),
        (2 * even_angles(180), np.arange(180), "covers 360 degrees and not 180"),
    ],
)
def test_implausible_angles_are_named_in_a_warning_and_the_report(true, given, message):
    sinogram = add_noise(line_integrals(SAMPLE, 32, true), 0.003)
    with pytest.warns(UserWarning) as caught:
        report = reconstruct_ct(sinogram, given, max_cycles=1, full_output=True).report
    assert caught[0].category is DataWarning
    assert message in str(caught[0].message)
    assert report.notes[0] == str(caught[0].message)


@pytest.mark.parametrize("ellipses", [SAMPLE, SHEPP_LOGAN, DISC, CROSS, scaled(SAMPLE, 2.4)])
@pytest.mark.parametrize(
    "angles",
    [ANGLES, np.arange(181), np.arange(360), np.arange(-60, 61, 2), np.arange(50) * 111.246],
    ids=["few", "whole degrees", "full turn", "tilt series", "golden"],
)
def test_sound_data_give_no_warning(ellipses, angles):
    sinogram = add_noise(line_integrals(ellipses, 48, angles, 23.5), 0.005)
    notes = reconstruct_ct(sinogram, angles, max_cycles=1, full_output=True).report.notes
    assert all("wide" in note for note in notes)
