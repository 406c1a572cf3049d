"""What the filter gains over the solver."""

import imageio.v3 as imageio
import numpy as np
import pytest
from scipy import ndimage

import mgtiles
from benchmarks.quality import PHOTOGRAPHS, photograph, psnr, white
from mgtiles.filters.caution import temper


def score(pair, **options):
    clean, noisy = pair
    return psnr(mgtiles.denoise(noisy, **options), clean.astype(float))


@pytest.mark.parametrize(("sigma", "least"), [(10, 34.14), (20, 30.49), (30, 28.64)])
def test_photographs(sigma, least):
    pairs = [white(photograph(name), sigma) for name in PHOTOGRAPHS]
    assert np.mean([score(pair, sigma=sigma, refine="2d") for pair in pairs]) >= least


def test_correlated_noise_gains_too():
    clean = photograph("camera")[64:320, 128:384]
    grain = ndimage.gaussian_filter(white(clean, 1)[1] - clean, 0.8)
    pair = clean, clean + 12 * grain / grain.std()
    assert score(pair, preset="best") >= score(pair, noise="auto") + 0.15


def test_only_uneven_correlated_noise_is_taken_to_be_stronger_than_measured():
    steep = np.outer(*[np.geomspace(1.2, 0.01, 8)] * 2)
    assert (temper(steep, uneven=True)[0] > 2 * steep).all()
    np.testing.assert_allclose(temper(steep, uneven=False)[0], steep)


def test_white_noise_at_the_solvers_level_is_taken_as_measured():
    spectrum, share = temper(np.ones((8, 8)))
    np.testing.assert_allclose(spectrum, 1)
    assert share == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "least"), [("brain", 33.36), ("video", 32.95), ("sections", 24.9)]
)
def test_sample_volumes(samples, name, least):
    pair = white(np.load(samples / "volumes" / f"{name}.npy").astype(float), 20)
    assert score(pair, sigma=20, refine="3d") >= least


def test_samples_of_real_noise(samples):
    gains = []
    for path in sorted((samples / "real").glob("*_noisy.*")):
        clean = imageio.imread(path.with_name(path.name.replace("_noisy", "_clean")))
        pair = clean, imageio.imread(path)
        gains.append(score(pair, preset="best") - score(pair, noise="auto"))
    assert np.mean(gains) >= 0.3
    assert min(gains) >= -0.2
