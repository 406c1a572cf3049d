import numpy as np
import pytest

from mgtiles import cartesian_mask, radial_mask

each_maker = pytest.mark.parametrize("make", [cartesian_mask, radial_mask])


@each_maker
@pytest.mark.parametrize("shape", [(256, 256), (181, 217)])
@pytest.mark.parametrize("fraction", [0.05, 0.1265, 0.2, 0.9, 1])
def test_the_share_is_met_and_the_centre_is_sampled(make, shape, fraction):
    mask = make(shape, fraction)
    assert (mask.shape, mask.dtype) == (shape, bool)
    assert mask.mean() == pytest.approx(fraction, abs=0.005)
    assert mask[shape[0] // 2, shape[1] // 2]


def test_cartesian_masks_are_whole_rows_that_the_seed_picks():
    mask = cartesian_mask((128, 64), 0.25)
    assert (mask == mask[:, :1]).all()
    assert mask[60:69].all()
    assert (mask == cartesian_mask((128, 64), 0.25)).all()
    assert (mask != cartesian_mask((128, 64), 0.25, seed=1)).any()


def test_spokes_pass_through_the_centre():
    mask = radial_mask((65, 65), 0.2)
    np.testing.assert_array_equal(mask, mask[::-1, ::-1])


@each_maker
@pytest.mark.parametrize(
    ("shape", "fraction", "message"),
    [
        (64, 0.2, "shape"),
        ((64, 0), 0.2, "shape"),
        ((8, 8), 20, "0.2 for 20 %"),
        ((8, 8), 0, "above"),
    ],
)
def test_bad_arguments(make, shape, fraction, message):
    with pytest.raises(ValueError, match=message):
        make(shape, fraction)
