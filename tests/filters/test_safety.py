"""The filter neither erases nor invents what a scientist would measure."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import mgtiles
from tests.images import noisy, photograph, rms

pytestmark = pytest.mark.filterwarnings("ignore::mgtiles.NoiseWarning")
both = pytest.mark.parametrize("refine", ["2d", "3d"])

# Width (0 for one pixel) and height in sigmas, from the faintest that stand out of the noise.
SPOTS = [(0, 5), (0, 10), (1, 3), (1, 6), (1.5, 2), (1.5, 3), (1.5, 6), (1.5, 100), (3, 2), (3, 6)]


def denoise(image, refine="off", **options):
    return mgtiles.denoise(image, sigma=1.0, refine=refine, **options)


@cache
def spotted():
    """A sloping volume, a copy with 24 of each kind of spot, and their centres by kind."""
    rng = np.random.default_rng(0)
    ground = 50 + 0.05 * np.indices((13, 160, 200)).sum(axis=0)
    cells = np.stack(np.meshgrid((0, 6, 12), range(10, 160, 20), range(10, 200, 20))).reshape(3, -1)
    cells[1:] += rng.integers(-3, 4, cells[1:].shape)
    centres = [tuple(each) for each in np.split(rng.permutation(cells, axis=1), len(SPOTS), axis=1)]
    clean = ground.copy()
    for (width, height), places in zip(SPOTS, centres, strict=True):
        points = np.zeros(ground.shape)
        points[places] = 1
        spots = ndimage.gaussian_filter(points, (0, width, width))
        clean += spots * height / spots.max()
    return ground, noisy(clean, 1), centres


@both
def test_a_spot_in_one_slice_keeps_its_height_and_stays_there(refine):
    ground, image, centres = spotted()
    solved, refined = denoise(image) - ground, denoise(image, refine) - ground
    for (width, height), (z, y, x) in zip(SPOTS, centres, strict=True):
        kept = refined[z, y, x].mean()
        assert 0.95 * solved[z, y, x].mean() <= kept <= 1.1 * height, (width, height)
        next_slice = refined[np.where(z, z - 1, 1), y, x].mean()
        assert abs(next_slice) < 0.5, (width, height)
        if height >= 6:
            # The top of a broad spot is noisy in the solver's result, so single ones scatter more.
            least = 0.95 if width < 2 else 0.9
            assert (refined[z, y, x] >= least * solved[z, y, x]).all(), (width, height)


@both
@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_the_mean_stays(refine, noise):
    light = 0.5 + 30 * (np.stack([photograph(96, 96)] * 9) / 255) ** 4
    counts = np.random.default_rng(0).poisson(light).astype(np.float32)
    result = mgtiles.denoise(counts, refine=refine, noise=noise)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.005)


@both
def test_pure_noise_leaves_less_than_the_solver_does_and_no_grid(refine):
    image = noisy(np.zeros((16, 128, 128)), 1)
    solved, refined = denoise(image), denoise(image, refine)
    assert refined.std() < solved.std()
    assert np.abs(refined).max() < 1.1 * np.abs(solved).max()
    for axis in (1, 2):
        assert unevenness(refined, axis, period=16) < 1.25


@both
def test_no_grid_shows_on_a_smooth_slope(refine):
    z, y, x = np.indices((32, 128, 128))
    clean = 20 * np.sin(x / 19 + z / 23) * np.cos(y / 17)
    error = denoise(noisy(clean, 1), refine) - clean
    error = error[:, 8:-7, 8:-7]  # the image's own edges are noisier, and are no grid
    for axis, period in enumerate((8, 16, 16)):
        assert unevenness(error, axis, period) < 1.25


def unevenness(image, axis, period):
    """The size of the steps between neighbours at the worst place in a period, over the median."""
    steps = np.abs(np.diff(np.moveaxis(image, axis, 0), axis=0))
    sizes = [steps[phase::period].mean() for phase in range(period)]
    return max(sizes) / np.median(sizes)


@both
def test_blank_slices_and_padding_are_left_as_the_solver_leaves_them(refine):
    image = np.full((10, 50, 90), 1000.3, np.float32)
    image[:5, :, :40] = noisy(photograph(50, 40)[None].repeat(5, 0) / 20, 1)
    refined = denoise(image, refine)
    np.testing.assert_array_equal(refined[5:], image[5:])
    np.testing.assert_allclose(refined[..., 55:], denoise(image)[..., 55:], rtol=0, atol=1e-3)


@both
def test_a_hot_pixel_does_not_ring(refine):
    image = noisy(np.zeros((9, 40, 40)), 1)
    image[4, 20, 20] = 1e6
    refined = denoise(image, refine)
    assert refined[4, 20, 20] == pytest.approx(1e6, rel=1e-4)
    # Close by, every block holds the hot pixel and lets the noise through.
    beyond = np.ones(image.shape, bool)
    beyond[1:8, 17:24, 17:24] = False
    assert np.abs(refined - image).max() < 5 + np.abs(denoise(image) - image).max()
    assert np.abs(refined[beyond]).max() < 0.1 + np.abs(denoise(image)[beyond]).max()


@both
def test_more_strength_is_smoother(refine):
    image = noisy(np.stack([photograph(64, 64)] * 8) / 20, 1)
    results = [denoise(image, refine, strength=strength) for strength in (0.3, 0.6, 1, 2, 4)]
    roughness = [np.abs(np.diff(each)).mean() for each in results]
    assert roughness == sorted(roughness, reverse=True)


@both
@pytest.mark.parametrize("shape", [(2, 40, 40), (40, 3, 5), (3, 1, 200), (5, 7, 7)])
def test_images_smaller_than_a_block_get_no_noisier(refine, shape):
    image = noisy(np.zeros(shape), 1)
    assert denoise(image, refine, axes="ZYX").std() < 1.05 * denoise(image, axes="ZYX").std()


@both
def test_pixels_beside_absent_ones_gain_too(refine):
    clean = np.stack([photograph(96, 96)] * 8) / 20
    absent = np.random.default_rng(1).random(clean.shape) < 0.03
    absent[:, 30:60, 40:70] = absent[3] = True
    image = np.where(absent, np.nan, noisy(clean, 1))
    beside = ndimage.binary_dilation(absent) & ~absent
    solved, refined = (denoise(image, each)[beside] for each in ("off", refine))
    assert rms(refined, clean[beside]) < rms(solved, clean[beside])
