"""Noisy scenes with the solver's results, in units of the noise, to fit the filter on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import mgtiles
from benchmarks.refine import scenes
from mgtiles.backends.refine import SIDE, Noise, dct_matrix

WHITE = Noise((1.0,) * SIDE**2, (1.0,) * SIDE)

# How many of each kind of scene.
VOLUMES = {
    scenes.film: 22,
    scenes.tissue: 20,
    scenes.grains: 6,
    scenes.sections: 12,
    scenes.fluorescence: 14,
    scenes.unrelated: 2,
}
PICTURES = {scenes.unrelated: 100, scenes.fluorescence: 16, scenes.tissue: 8, scenes.sections: 6}

# The width and the height of faint spots that the guard must keep. A width of 0 is one pixel.
SPOTS = ((0, 4), (0, 6), (0, 12), (0.8, 3), (0.8, 5), (0.8, 12), (1.5, 2), (1.5, 3), (1.5, 5),
         (1.5, 12), (3, 2), (3, 4))  # fmt: skip


class Example(NamedTuple):
    images: Any  # clean, noisy and pilot, each (depth, height, width)
    noise: Noise


def examples(three_d: bool, rng: np.random.Generator) -> list[Example]:
    """White noise of 7 to 35 grey levels, and in one example of five a camera's coarser noise.

    One in four has a smoother pilot, as noise="auto" gives on smooth images.
    """
    found = []
    for scene, count in (VOLUMES if three_d else PICTURES).items():
        for number in range(count):
            clean = scene(rng, (24, 64, 64)) if three_d else scene(rng, (12, 64, 64))[::4]
            clean = clean / np.exp(rng.uniform(np.log(7), np.log(35)))
            grain = rng.normal(size=clean.shape)
            grain, noise = _coarsened(grain, rng) if number % 5 == 4 else (grain, WHITE)
            images = _solved(clean, grain, rng.uniform(1.2, 2) if number % 4 == 3 else 1.0)
            parts = [images] if three_d else np.split(images, len(clean), axis=1)
            found += [Example(part, noise) for part in parts]
    return found


def spots(rng: np.random.Generator, width: float, height: float) -> tuple[Any, Any]:
    """Clean, noisy and pilot volumes with spots that each live in one slice, and their centres."""
    shape = (16, 160, 160)
    cells = np.stack(np.meshgrid((3, 11), *[range(10, 160, 20)] * 2)).reshape(3, -1)
    centres = tuple(cells + rng.integers(-2, 3, cells.shape))
    clean = np.zeros(shape)
    clean[centres] = 1
    clean = ndimage.gaussian_filter(clean, (0, width, width))
    return _solved(clean * height / clean.max(), rng.normal(size=shape)), centres


def _solved(clean: Any, grain: Any, sigma: float = 1.0) -> Any:
    noisy = (clean + grain).astype(np.float32)
    pilot = mgtiles.denoise(noisy, sigma=sigma, axes="ZYX", progress=False)
    return np.stack([clean, noisy, pilot]).astype(np.float32)


def _coarsened(grain: Any, rng: np.random.Generator) -> tuple[Any, Noise]:
    """Blurred noise and its spectrum, scaled so that its lowest frequencies have unit variance."""
    grain = ndimage.gaussian_filter(grain, rng.uniform(0.5, 1.1), axes=(1, 2)) + 0.04 * grain
    blocks = np.lib.stride_tricks.sliding_window_view(grain, (SIDE, SIDE), axis=(1, 2))[:, ::2, ::2]
    spectrum = ((dct_matrix(SIDE) @ blocks @ dct_matrix(SIDE).T) ** 2).mean(axis=(0, 1, 2))
    unit = spectrum[:3, :3].mean()
    return grain / unit**0.5, WHITE._replace(in_plane=tuple(spectrum.ravel() / unit))
