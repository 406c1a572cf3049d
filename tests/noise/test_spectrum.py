"""The spectra that the refining filter divides by."""

import numpy as np
import pytest
from scipy import fft, ndimage

from benchmarks import real_noise_detectors as detectors
from benchmarks.quality import blurred, photograph, resampled, white
from mgtiles.noise import tune
from tests.noise.looking import grain, look, solve

SCENE = ndimage.gaussian_filter(photograph("camera")[:384, :384], 1)


def true_spectra(model, clean, noisy):
    """Of the encoded noise, for (channels, h, w) pictures."""
    (group,) = model.groups
    error = (model.encode(group, noisy[None]) - model.encode(group, clean[None]))[0, :, 3:, 5:]
    down, across = error.shape[1] // 8, error.shape[2] // 8
    blocks = error[:, : 8 * down, : 8 * across].reshape(-1, down, 8, across, 8)
    return fft.dctn(blocks, axes=(2, 4), norm="ortho").var(axis=(1, 3))


def streaked(clean):
    return clean, clean + ndimage.gaussian_filter1d(grain(clean.shape, 20), 1, axis=1)


KINDS = {
    "blurred": lambda: blurred(SCENE, 10, 0.8),
    "enlarged": lambda: resampled(SCENE, 10, 1.5),
    "streaked": lambda: streaked(SCENE),
    "spread photons": lambda: detectors.microscope(SCENE, 30, blur=0.7),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_spectrum_is_that_of_the_encoded_noise_at_any_level(kind):
    clean, noisy = KINDS[kind]()
    found = look(noisy, noise="auto")
    for model in (found.model, tune(found, solve).model):
        (truth,) = true_spectra(model, clean[None], noisy[None])
        ratios = (model.spectrum((0,))[0] / truth)[truth > 0.05 * truth.max()]
        assert np.median(ratios) == pytest.approx(1, abs=0.1)
        assert np.abs(np.log(ratios)).max() < np.log(1.8)


def test_each_plane_of_a_camera_has_its_own_spectrum():
    scene = ndimage.gaussian_filter(photograph("astronaut", False)[:384, :384], 2, axes=(0, 1))
    clean, noisy = (np.moveaxis(x, -1, 0) for x in detectors.camera(scene, 200))
    model = look(noisy, noise="auto").model
    ratios = model.spectrum((0, 1, 2)) / true_spectra(model, clean, noisy)
    assert np.median(ratios[:, :3, :3], axis=(1, 2)) == pytest.approx(1, abs=0.4)


def test_the_default_keeps_what_it_knows_of_correlated_noise():
    (spectrum,) = look(blurred(SCENE, 10, 1)[1]).model.spectrum((0,))
    assert spectrum[:3, :3].mean() == pytest.approx(1, abs=0.2)
    assert 0 < spectrum[5:, 5:].max() < 0.01


@pytest.mark.parametrize("options", [{}, {"noise": "auto"}, {"sigma": (3,)}])
def test_white_noise_has_a_spectrum_of_ones(options):
    volume = np.array([white(SCENE, 10)[0] + grain(SCENE.shape, seed=z) for z in range(4)])
    model = look(volume[:, None], depth=(1, 4), **options).model
    assert model.spectrum((0,)).shape == (1, 8, 8)
    assert (model.spectrum((0,)) == 1).all()
    assert model.depth_spectrum((0,)).shape == (1, 8)
    assert (model.depth_spectrum((0,)) == 1).all()


@pytest.mark.parametrize("blur", [(0.7, 0, 0), (1, 0.8, 0.8)])
def test_the_correlation_between_slices_is_measured_along_the_depth_axis(blur):
    noise = ndimage.gaussian_filter(grain((16, 2, 128, 128), 40), blur, axes=(0, 2, 3))
    stack = (SCENE[100:228, 100:228] + noise).reshape(32, 1, 128, 128)  # Z, then T
    found = look(stack, noise="auto", depth=(2, 16))
    truth = fft.dct(noise[4:12], axis=0, norm="ortho").var(axis=(1, 2, 3))
    assert found.model.depth_spectrum((0,))[0] == pytest.approx(truth / truth.mean(), abs=0.35)
    assert "from slice to slice" in found.findings[-1]
    assert not look(stack, noise="auto", depth=(1, 2)).model.conversions[0].depth_spectra
