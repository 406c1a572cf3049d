"""Clean pictures and volumes, from 0 to 255, that the filter's constants are fitted on.

The pictures are those of scikit-image's that the docs do not measure on. The rest is simulated.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage, spatial
from skimage import color, data, transform

Scene = Any
Shape = tuple[int, int, int]

# Each name, and how much to shrink the picture by so that it is sharp.
PICTURES = {
    "rocket": 1,
    "stereo_motorcycle": 1,
    "brick": 1,
    "gravel": 1,
    "grass": 1,
    "page": 1,
    "text": 1,
    "moon": 2,
    "retina": 3,
    "hubble_deep_field": 1,
    "cell": 2,
}
EVERYDAY = ("rocket", "stereo_motorcycle", "stereo_motorcycle")  # drawn more often than the rest


@cache
def picture(name: str) -> Scene:
    pixels = getattr(data, name)()
    pixels = pixels[0] if isinstance(pixels, tuple) else pixels
    grey = 255 * color.rgb2gray(pixels) if pixels.ndim == 3 else pixels.astype(float)
    return transform.downscale_local_mean(grey, PICTURES[name])[:-1, :-1]


def _some_picture(rng: np.random.Generator) -> Scene:
    chosen = picture(rng.choice([*PICTURES, *EVERYDAY * 3]))
    return np.rot90(chosen, rng.integers(4))


def _field(rng: np.random.Generator, shape: Shape, widths: Any) -> Scene:
    """Smooth random values with a standard deviation of 1."""
    waves = ndimage.fourier_gaussian(np.fft.fftn(rng.normal(size=shape)), widths)
    field = np.fft.ifftn(waves).real
    return (field - field.mean()) / field.std()


def unrelated(rng: np.random.Generator, shape: Shape) -> Scene:
    """A crop of another picture in each slice."""
    crops = []
    for _ in range(shape[0]):
        whole = _some_picture(rng)
        top, left = (rng.integers(n - m) for n, m in zip(whole.shape, shape[1:], strict=True))
        crops.append(whole[top : top + shape[1], left : left + shape[2]])
    return np.array(crops)


def sections(rng: np.random.Generator, shape: Shape) -> Scene:
    """Slices that are far apart, so that they share little, each with a grain of its own."""
    shared = grains(rng, shape, spacing=rng.choice([3, 8]))
    grain = _field(rng, shape, [0, *[rng.uniform(0.3, 0.8)] * 2]) * rng.uniform(3, 15)
    return shared + grain + rng.uniform(0, 15) * _field(rng, shape, [0.4, 2, 2])


def film(rng: np.random.Generator, shape: Shape) -> Scene:
    """One picture wobbling in front of another, which is nearly still."""
    layers = []
    outline = _field(rng, (1, *shape[1:]), 12)[0]
    time, *places = np.indices(shape, dtype=float)
    for still, speed in zip(unrelated(rng, (2, *shape[1:])), (0.15, 0.8), strict=True):
        steps = ndimage.gaussian_filter1d(rng.normal(size=(2, shape[0])), 1.5) * 2
        path = np.cumsum(steps * speed * rng.uniform(0, 1.5), axis=1)[:, :, None, None]
        moved = places + path * (1 + 0.3 * _field(rng, shape, 12))
        layers.append(ndimage.map_coordinates(still, moved, mode="mirror"))
    cover = np.clip(15 * ndimage.map_coordinates(outline, moved, mode="mirror"), 0, 1)
    grain = rng.uniform(0, 2) * rng.normal(size=time.shape)
    return layers[0] + cover * (layers[1] - layers[0]) + grain


def tissue(rng: np.random.Generator, shape: Shape) -> Scene:
    """Folded layers of a few brightnesses, as in a medical scan, sometimes with air round them."""
    widths = rng.uniform(2.5, 6) * np.array([rng.choice([1, 1, 0.5]), 1, 1])
    folds = _field(rng, shape, widths) + 0.2 * _field(rng, shape, widths / 2)
    folds += rng.uniform(0, 1.5) * _field(rng, shape, 12)
    layers = np.digitize(folds, np.sort(rng.normal(size=3)))
    body = rng.uniform(40, 220, 4)[layers] + rng.uniform(0, 6) * _field(rng, shape, widths / 3)
    body *= _field(rng, shape, 14) > rng.uniform(-2.5, 0)
    return ndimage.gaussian_filter(body, rng.uniform(0.45, 1.1))


def grains(rng: np.random.Generator, shape: Shape, spacing: int = 1) -> Scene:
    """Cells with walls, in slices that lie `spacing` pixels apart."""
    steps = np.array([spacing, 1, 1])
    count = int(np.prod(shape * steps) / rng.uniform(12, 28) ** 3) + 3
    seeds = rng.uniform(0, shape * steps, (count, 3))
    places = np.indices(shape).T * steps + np.stack([_field(rng, shape, 4).T for _ in shape], -1)
    distances, nearest = spatial.KDTree(seeds).query(places, 2)
    wall = np.exp(-((np.diff(distances)[..., 0] / rng.uniform(1, 3)) ** 2))
    cells = rng.uniform(110, 200, count)[nearest[..., 0]] - rng.uniform(0, 110) * wall
    texture = rng.uniform(0, 4) * _field(rng, shape, rng.uniform(0.6, 1.5) / steps)
    return ndimage.gaussian_filter(cells.T, 0.5 / steps) + texture


def fluorescence(rng: np.random.Generator, shape: Shape) -> Scene:
    """Filaments, vesicles and nuclei under a microscope's blur, with haze."""
    points = np.zeros(shape)
    for _ in range(int(rng.uniform(0, 1) ** 2 * points.size / 2000)):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, 0.05, (200, 3)), axis=0)
        heading *= 0.4 / np.linalg.norm(heading, axis=1, keepdims=True)
        path = (rng.uniform(0, shape) + np.cumsum(heading, axis=0)).astype(int) % shape
        np.add.at(points, tuple(path.T), rng.uniform(0.1, 0.5))
    points += (rng.random(shape) < rng.uniform(0, 6e-4)) * rng.uniform(2, 15, shape)
    nuclei = (_field(rng, shape, 8) > rng.uniform(0.3, 2)) * (1 + 0.3 * _field(rng, shape, 1.5))
    blur = np.exp(rng.uniform(-0.3, 1.1)) * np.array([rng.uniform(0.5, 1.5), 1, 1])
    sharp = ndimage.gaussian_filter(points + rng.uniform(0, 0.2) * nuclei, blur, mode="wrap")
    light = sharp + rng.uniform(0, 2) * ndimage.gaussian_filter(sharp, 4 * blur, mode="wrap")
    return 10 + np.exp(rng.uniform(3.5, 5.4)) * np.sqrt(np.abs(light) / light.max() + 0.02)
