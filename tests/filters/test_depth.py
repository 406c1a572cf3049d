"""The choice between 2-D and 3-D."""

import numpy as np
import pytest
from scipy import fft

from mgtiles import filters
from tests.images import noisy, photograph

WHOLE = photograph(440, 360) / 20
SAME = np.stack([WHOLE[:64, z // 3 : z // 3 + 64] for z in range(16)])
UNRELATED = np.stack([np.rot90(WHOLE[23 * z :, 17 * z :][:64, :64], z) for z in range(16)])


def choose(*images, depth_spectrum=(1,) * 8):
    spectra = {"spectrum": np.ones((8, 8)), "depth_spectrum": depth_spectrum}
    return filters.choose_depth(filters.Stack(noisy=each, **spectra) for each in images)


@pytest.mark.parametrize("depth", [2, 5, 16])
@pytest.mark.parametrize("contrast", [0.2, 1, 50])
def test_alike_slices_get_3d_and_unrelated_ones_a_warning(depth, contrast):
    assert choose(noisy(contrast * SAME[:depth], 1))[:2] == (True, False)
    if contrast >= 1:
        assert choose(noisy(contrast * UNRELATED[:depth], 1))[:2] == (False, True)


def test_pure_noise_gets_3d():
    assert choose(noisy(np.zeros((16, 64, 64)), 1))[:2] == (True, False)


def test_noise_that_slices_share_is_not_taken_for_likeness():
    variances = np.array([5, 2, 0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
    white = np.random.default_rng(0).normal(size=(8, 64, 64))
    grain = fft.idct(white * variances[:, None, None] ** 0.5, axis=0, norm="ortho")
    image = 0.3 * UNRELATED[:8] + grain
    assert choose(image).three_d
    assert not choose(image, depth_spectrum=variances).three_d


def test_absent_pixels_and_blank_areas_have_no_vote():
    image = noisy(UNRELATED, 1)
    image[3], image[:, :20], image[:, :, :24] = np.nan, np.nan, 7
    assert choose(image, np.zeros((16, 64, 64)))[:2] == (False, True)


@pytest.mark.parametrize("images", [[], [SAME[:1]], [SAME[:, :1, :1]], [SAME * np.nan]])
def test_no_evidence_gives_2d_and_no_warning(images):
    assert choose(*images)[:2] == (False, False)
