"""A small array may skip the trial, and must get the pixels that the trial would give it."""

import numpy as np
import pytest
from skimage import data

import mgtiles
from mgtiles.denoising import small_image
from mgtiles.denoising.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::mgtiles.NoiseWarning")


def pictures():
    rng = np.random.default_rng(0)
    square = np.zeros((256, 256))
    square[64:192, 64:192] = 1  # its edges lie on the cuts between sampled windows
    scenes = [data.camera()[60:, 150:], data.brick(), data.coins(), data.astronaut()]
    scenes += [square * height for height in (0, 20, 60, 200, 1000)]
    for scene in scenes:
        for side in (100, 128, 256):
            for sigma in (5, 20, 40):
                clean = scene[:side, :side]
                yield (clean + rng.normal(0, sigma, clean.shape)).astype(np.float32)


def test_the_pixels_are_the_trials_and_many_pictures_need_none(monkeypatch):
    trials, run_trial = [], Trial.__call__
    monkeypatch.setattr(Trial, "__call__", lambda *given: trials.append(1) or run_trial(*given))
    quick = [mgtiles.solve(picture) for picture in pictures()]
    assert 0 < len(trials) < 0.6 * len(quick)
    assert len({result.report.cycles for result in quick}) > 1
    monkeypatch.setattr(small_image, "TRIAL_PIXELS", 0)
    for picture, found in zip(pictures(), quick, strict=True):
        expected = mgtiles.solve(picture)
        assert np.array_equal(found.image, expected.image)
        assert (found.report.energies, found.report.rounds) == (expected.report.energies, 1)
