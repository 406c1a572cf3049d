"""Noisy scenes with the solver's results, in units of the noise, to fit the filter on."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

import mgtiles
from benchmarks.refine import scenes

# How many of each kind of scene.
VOLUMES = {
    scenes.film: 26,
    scenes.tissue: 16,
    scenes.grains: 4,
    scenes.sections: 22,
    scenes.fluorescence: 12,
    scenes.unrelated: 3,
}
PICTURES = {scenes.unrelated: 160, scenes.fluorescence: 40, scenes.tissue: 8, scenes.sections: 6}

# The width and the height of faint spots that the guard must keep. A width of 0 is one pixel.
SPOTS = ((0, 4), (0, 6), (0, 12), (0.8, 3), (0.8, 5), (0.8, 12), (1.5, 2), (1.5, 3), (1.5, 5),
         (1.5, 12), (3, 2), (3, 4))  # fmt: skip


def examples(three_d: bool, rng: np.random.Generator) -> list[Any]:
    """Clean, noisy and pilot images, stacked, with white noise of 7 to 35 grey levels.

    Half of the microscope's have a smoother pilot, as noise="auto" gives them.
    """
    found = []
    for scene, count in (VOLUMES if three_d else PICTURES).items():
        for number in range(count):
            clean = scene(rng, (24, 64, 64)) if three_d else scene(rng, (12, 64, 64))[::4]
            clean = clean / np.exp(rng.uniform(np.log(7), np.log(35)))
            is_smoother = scene is scenes.fluorescence and number % 2
            images = _solved(clean, rng, rng.uniform(1.2, 1.8) if is_smoother else 1.0)
            found += [images] if three_d else np.split(images, len(clean), axis=1)
    return found


def spots(rng: np.random.Generator, width: float, height: float) -> tuple[Any, Any]:
    """Clean, noisy and pilot volumes with spots that each live in one slice, and their centres."""
    shape = (16, 160, 160)
    cells = np.stack(np.meshgrid((3, 11), *[range(10, 160, 20)] * 2)).reshape(3, -1)
    centres = tuple(cells + rng.integers(-2, 3, cells.shape))
    clean = np.zeros(shape)
    clean[centres] = 1
    clean = ndimage.gaussian_filter(clean, (0, width, width))
    return _solved(clean * height / clean.max(), rng), centres


def _solved(clean: Any, rng: np.random.Generator, sigma: float = 1.0) -> Any:
    noisy = (clean + rng.normal(size=clean.shape)).astype(np.float32)
    pilot = mgtiles.denoise(noisy, sigma=sigma, axes="ZYX", progress=False)
    return np.stack([clean, noisy, pilot]).astype(np.float32)
