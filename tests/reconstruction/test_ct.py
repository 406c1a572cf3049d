import numpy as np
import pytest

from mgtiles import ConvergenceWarning, DataWarning, reconstruct_ct
from mgtiles.reconstruction.ct.noise import sinogram_noise
from tests.reconstruction.cases import add_noise, camera, even_angles, own_radon, skimage_radon
from tests.reconstruction.phantoms import draw, in_circle, line_integrals, psnr, shepp_logan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ELLIPSES = [
    (0.5, 0.7, 0.6, 0, 0, 0),
    (0.5, 0.3, 0.15, 0.2, 0.2, 30),
    (-0.3, 0.2, 0.2, -0.3, -0.2, 0),
]
IMAGE = draw(ELLIPSES, 48)
ANGLES = even_angles(24)
CLEAN = skimage_radon(IMAGE, ANGLES)
NOISY = add_noise(CLEAN, 0.01)


@pytest.mark.parametrize(
    ("size", "angles"),
    [
        (48, ANGLES),
        (49, ANGLES),
        (48, np.linspace(0, 360, 25, endpoint=False)),
        (48, np.random.default_rng(0).uniform(-90, 90, 30)),
    ],
    ids=["even", "odd", "full turn", "uneven"],
)
def test_it_undoes_scikit_images_radon(size, angles):
    image = draw(ELLIPSES, size)
    found = reconstruct_ct(skimage_radon(image, angles), angles)
    assert found.dtype == np.float32
    assert psnr(found, image) > 40


def test_an_axis_off_centre():
    sinogram = line_integrals(ELLIPSES, 48, ANGLES, center=20.5)
    assert psnr(reconstruct_ct(sinogram, center=20.5), IMAGE) > 27
    with pytest.warns(DataWarning, match="seems to be at 20.5, not at 24"):
        assert psnr(reconstruct_ct(sinogram), IMAGE) < 20


def test_negative_values_only_if_allowed():
    sinogram = skimage_radon(-IMAGE * (IMAGE < 1) + (IMAGE == 1), ANGLES)
    assert reconstruct_ct(sinogram).min() == 0
    assert psnr(reconstruct_ct(-CLEAN, nonnegative=False), -IMAGE) > 40


def test_an_object_wider_than_the_detector():
    image = draw([(0.3, 0.95, 0.8, 0, 0, 0), *ELLIPSES[1:2], (0.4, 0.1, 0.1, -0.2, -0.2, 0)], 64)
    found = reconstruct_ct(skimage_radon(image, ANGLES)[:, 8:-8])
    assert psnr(in_circle(found), in_circle(image[8:-8, 8:-8])) > 30


def test_a_picture_that_fills_the_circle():
    image = in_circle(camera(48))
    assert psnr(reconstruct_ct(skimage_radon(image, even_angles(60))), image) > 35


@pytest.mark.parametrize("unit", [2.0**-80, 2.0**70])
def test_the_result_scales_with_the_data(unit):
    np.testing.assert_allclose(
        reconstruct_ct(NOISY * unit) / unit, reconstruct_ct(NOISY), atol=1e-4
    )


@pytest.mark.parametrize("curvature", ["total", "mean", "gaussian"])
def test_every_curvature_converges(curvature):
    result = reconstruct_ct(NOISY, curvature=curvature, full_output=True)
    assert psnr(result.image, IMAGE) > 32
    assert 0 < result.report.energies[-1] < result.report.energies[0]


def test_strength_and_sigma_smooth():
    def variation(**options):
        return np.abs(np.diff(reconstruct_ct(NOISY, **options))).sum()

    assert variation(strength=0.2) > variation() > variation(strength=5)
    assert variation(sigma=0.05) > variation(sigma=2)


def test_max_cycles_is_kept_and_reported():
    with pytest.warns(ConvergenceWarning):
        result = reconstruct_ct(CLEAN, max_cycles=20, full_output=True)
    assert result.report.cycles == 20
    assert psnr(result.image, IMAGE) > 30


def test_a_stack_with_blank_and_empty_rows():
    air = NOISY - CLEAN
    images = reconstruct_ct(np.stack([NOISY, 0 * NOISY, air], axis=1), sigma=air.std())
    np.testing.assert_array_equal(images[0], reconstruct_ct(NOISY, sigma=air.std()))
    assert not images[1].any()
    assert images[2].max() < 0.05


@pytest.mark.parametrize("views", [18, 180])
def test_the_noise_estimate_is_not_fooled_by_the_object(views):
    angles = even_angles(views)
    clean = own_radon(shepp_logan(256), angles)
    assert sinogram_noise(clean, angles, 128) < 0.0005 * clean.max()
    found = sinogram_noise(add_noise(clean, 0.005), angles, 128)
    assert found == pytest.approx(0.005 * clean.max(), rel=0.15)


@pytest.mark.parametrize(
    ("sinogram", "angles", "message"),
    [
        (CLEAN, np.deg2rad(ANGLES), "looks like radians"),
        (CLEAN, np.deg2rad(2 * ANGLES), "looks like radians"),
        (CLEAN, ANGLES[1:], "23, does not match the 24 views"),
        (CLEAN.T, ANGLES, "looks transposed"),
        (NOISY.T, None, "looks transposed"),
        (skimage_radon(IMAGE, even_angles(48)).T, even_angles(48), "looks transposed"),
        (np.stack([CLEAN] * 3), ANGLES, "move axis 1 to the front"),
        (CLEAN, 24, "not the single number 24"),
        (CLEAN, 0 * ANGLES, "every angle is 0"),
        (CLEAN, np.nan * ANGLES, "NaN"),
        (np.where(CLEAN.max() == CLEAN, np.inf, CLEAN), None, "NaN or infinite"),
        (CLEAN[:, :3], None, "too small"),
        (CLEAN[None, None], None, r"has shape \(1, 1, 24, 48\)"),
    ],
)
def test_mistakes_are_named(sinogram, angles, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_ct(sinogram, angles)


def test_a_centre_off_the_detector_and_complex_data_are_refused():
    with pytest.raises(ValueError, match="from 0 to 47"):
        reconstruct_ct(CLEAN, center=-3)
    with pytest.raises(TypeError, match="real numbers"):
        reconstruct_ct(CLEAN + 0j)
