import numpy as np
import pytest

from benchmarks.quality import photograph
from tests.noise.looking import eight_bit, grain, look

SHAPE = (3, 200, 200)
TOGETHER, APART = ((0, 1, 2),), ((0,), (1,), (2,))


def rgb():
    return np.moveaxis(photograph("coffee", grey=False)[:200, 100:300], -1, 0) + grain(SHAPE)


def unrelated():
    scenes = [photograph(name)[100:300, 100:300] for name in ("camera", "coins", "cell")]
    return np.array(scenes) + grain(SHAPE)


def test_the_data_decide_unless_the_file_does():
    assert look(rgb()).model.groups == TOGETHER
    assert look(rgb(), colour=False).model.groups == APART
    assert look(unrelated()).model.groups == APART
    assert look(unrelated(), colour=True).model.groups == TOGETHER


def test_each_channel_has_its_own_level():
    model = look(grain(SHAPE, 1) * np.array([2, 10, 50])[:, None, None]).model
    assert model.groups == APART
    assert model.sigma == pytest.approx((2, 10, 50), rel=0.06)


def test_a_constant_channel_is_copied():
    image = rgb()
    image[2] = 5
    found = look(image, colour=True)
    assert found.model.groups == ((0,), (1,))
    assert found.model.sigma[2] == 0
    assert found.findings[0].startswith("channel 2: no noise")
    named = look(image, colour=False, channel_names=("DAPI", "GFP", "mask"))
    assert named.findings[0].startswith("channel 2 (mask): no noise")


def test_holes_in_one_colour_only():
    image = rgb()
    image[1, :90] = np.nan
    model = look(image).model
    assert model.groups == TOGETHER
    assert model.sigma == pytest.approx((10, 10, 10), rel=0.1)


def test_a_fourth_channel_is_alpha_if_eight_bit_or_clean():
    noisy = np.concatenate([rgb(), 100 + grain((1, 200, 200), seed=1)])
    clean = np.concatenate([rgb(), np.tri(200)[None]])
    assert look(eight_bit(noisy)).model.groups == TOGETHER
    assert look(clean).model.groups == TOGETHER
    assert look(clean, sigma=(5,)).model.sigma == (5, 5, 5, 0)
    assert look(noisy).model.groups == (*TOGETHER, (3,))
    assert look(noisy, colour=True, alpha=(3,)).model.groups == TOGETHER


@pytest.mark.parametrize("sigma", [None, (10,)])
def test_grey_stored_as_rgb_is_one_plane_of_unit_noise(sigma):
    image = np.repeat(grain((1, 200, 200)), 3, axis=0)
    planes = look(image, sigma=sigma).model.encode((0, 1, 2), image[None])
    assert planes.shape == (1, 1, 200, 200)
    assert planes.std() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("sigma", [(4, 5, 6), (4, 5, 6, 7)])
def test_sigma_is_taken_with_or_without_alpha(sigma):
    found = look(grain((4, 64, 64)), sigma=sigma, colour=True, alpha=(3,))
    assert found.model.sigma == (4, 5, 6, 0)


def test_sigma_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="2 values but the image has 3 channels"):
        look(rgb(), sigma=(1, 2))
