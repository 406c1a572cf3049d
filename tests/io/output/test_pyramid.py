import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgtiles.arrays.raster import MemoryRaster
from mgtiles.io.output import pyramid as pyramids


def reduced(fine, shape, nodata=()):
    coarse = MemoryRaster(np.zeros(shape, fine.dtype))
    for tasks in pyramids.pyramid_task_sets(
        [pyramids.Pyramid(MemoryRaster(fine), [coarse], nodata)]
    ):
        for number in range(tasks.count):
            tasks.task(number)
    return coarse.array


@given(st.integers(40, 70), st.integers(40, 70), st.sampled_from([1, 2, 3, 4]), st.booleans())
def test_each_pixel_is_the_mean_of_its_block(rows, columns, factor, rounds_up):
    fine = np.random.default_rng(0).normal(size=(rows, columns))
    shape = tuple(-(-n // factor) if rounds_up else n // factor for n in fine.shape)
    expected = [
        [fine[i * factor :, j * factor :][:factor, :factor].mean() for j in range(shape[1])]
        for i in range(shape[0])
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyramids, "_READ_AT_ONCE", 900)
        np.testing.assert_allclose(reduced(fine, shape), expected, atol=1e-12)


def test_a_level_at_no_whole_factor_spans_the_image():
    ramp = np.tile(np.arange(100.0), (4, 1))
    np.testing.assert_allclose(reduced(ramp, (4, 67))[0], np.linspace(0, 99, 67), atol=1)


@pytest.mark.parametrize(("dtype", "absent"), [("i2", -999), ("f4", np.nan), ("f4", np.inf)])
def test_absent_pixels_are_not_averaged_in(dtype, absent):
    fine = np.array([[absent, absent, absent, 10], [absent, absent, 20, 30]], dtype)
    np.testing.assert_array_equal(reduced(fine, (1, 2), (-999,)), np.array([[absent, 20]], dtype))


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_mean_never_becomes_the_nodata_value(dtype):
    assert 0 < abs(reduced(np.array([[-1, 1], [1, -1]], dtype), (1, 1), (0,))[0, 0]) <= 1
