"""What an image declares about its values and its axes."""

import numpy as np
import pytest

import mgtiles
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.denoising.operation import Denoising
from mgtiles.io.model import Image, Metadata
from mgtiles.jobs.arrays import run_on_array
from mgtiles.settings import Execution, Settings
from tests.images import noisy, photograph


def run(values, settings=None, **declared):
    image = Image(MemoryRaster(values), **declared)
    return run_on_array(Denoising(settings or Settings()), image, Execution())


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_pixels_out_of_the_valid_range_are_absent_and_no_others_leave_it(dtype):
    values = np.rint(noisy(photograph(90, 90))).clip(30, 210).astype(dtype)
    flagged = np.zeros(values.shape, bool)
    flagged[20:40, 30:50] = flagged[::9, ::11] = True
    values[flagged] = np.resize([-32000, 32000, 211], flagged.sum())
    result, report = run(values, metadata=Metadata(valid_range=(30, 210)))
    masked = mgtiles.solve(np.ma.MaskedArray(values, flagged))
    assert report.sigma == masked.report.sigma
    np.testing.assert_array_equal(
        result, np.where(flagged, values, masked.image.data.clip(30, 210))
    )


def test_a_negative_scale_factor_gives_a_positive_sigma():
    values = noisy(photograph(70, 70))
    result, report = run(values, Settings(sigma=40), unit=-2.0)
    assert report.sigma == (40,)
    np.testing.assert_array_equal(result, mgtiles.denoise(values, sigma=20))


def test_a_note_names_the_plane_only_where_it_is_a_guess():
    values = noisy(np.zeros((40, 30, 12)))
    (note,) = mgtiles.solve(values, sigma=20).report.notes
    assert "ZYX, with an image plane of 30 x 12" in note
    assert mgtiles.solve(values, sigma=20, axes="YXT").report.notes == ()
    assert mgtiles.solve(values[0], sigma=20).report.notes == ()
