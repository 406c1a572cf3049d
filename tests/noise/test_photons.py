import numpy as np
import pytest
from scipy import ndimage, stats

import mgtiles
from benchmarks.quality import at_peak, photon_trial
from mgtiles.noise.photons import Camera, fit_camera
from mgtiles.noise.spectrum import Spectra
from tests.noise.looking import grain, look

CAMERAS = [(1, 0, 0), (4, 100, 2), (0.5, 1000, 0.5), (20, -300, 30)]


def expose(light, gain, offset, read_noise):
    return offset + gain * np.random.default_rng(1).poisson(light) + grain(light.shape, read_noise)


def stars(background):
    points = np.random.default_rng(0).random((384, 384)) < 4e-4
    return background + 750 * ndimage.gaussian_filter(points.astype(float), 2)


@pytest.mark.parametrize(("gain", "offset", "read_noise"), CAMERAS)
def test_the_camera_is_found(gain, offset, read_noise):
    image = expose(at_peak("astronaut"), gain, offset, read_noise)
    found = look(image, noise="poisson")
    (camera,) = found.model.conversions[0].cameras
    assert camera.gain == pytest.approx(gain, rel=0.06)
    assert camera.origin == pytest.approx(offset - read_noise**2 / gain, abs=0.3 * gain)
    assert "gain" in found.findings[0]
    assert not found.warnings


@pytest.mark.parametrize("light", [at_peak("camera"), stars(0)], ids=["photograph", "stars"])
@pytest.mark.parametrize("camera", CAMERAS[:2])
def test_the_default_says_when_it_sees_photons(light, camera):
    found = look(expose(light, *camera))
    assert "looks like photon noise" in found.findings[0]
    assert 'noise="auto"' in found.warnings[0]
    assert 'noise="poisson"' in found.warnings[0]


def test_even_noise_is_treated_as_gaussian_with_a_warning():
    found = look(np.linspace(0, 200, 256) + grain((256, 256)), noise="poisson")
    assert not found.model.conversions[0].cameras
    assert "taken as Gaussian" in found.warnings[0]
    assert 'noise="auto"' in found.warnings[0]


def test_a_bin_with_next_to_no_variance_is_no_error():
    means = np.repeat([0.0, 50, 100], 20)
    variances = np.repeat([1, 1e-40, 1], 20)
    assert fit_camera(Spectra(None, means, None, variances, variances), means >= 0) is None


@pytest.mark.parametrize("photons", [0, 0.1, 1, 5, 100])
def test_the_inverse_is_unbiased(photons):
    camera, counts = Camera(gain=2, offset=50, read_noise=0), np.arange(300)
    expected = stats.poisson.pmf(counts, photons) @ camera.stabilise(50.0 + 2 * counts)
    assert (camera.restore(np.array([expected])) - 50) / 2 == pytest.approx(photons, abs=0.02)


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize(
    "light", [stars(0), stars(0.2), at_peak("coins", 2)], ids=["stars", "sky", "dark"]
)
def test_dark_and_sparse_images_keep_their_mean(light, camera):
    lead, change = photon_trial(light, *camera)
    assert abs(change) < 0.005
    assert lead > 0


def test_colour_photons_with_holes():
    light = at_peak("coins")[..., None] * [1, 0.8, 0.6]
    noisy = expose(light, 3, 100, 1)
    noisy[:40] = np.nan
    error = (mgtiles.denoise(noisy, noise="poisson")[40:] - 100) / 3 - light[40:]
    assert np.mean(error**2) < 0.2 * light.mean()
    assert abs(error.mean()) < 0.005 * light.mean()
