"""Survey an array without the driver."""

import numpy as np

import mgtiles
from mgtiles.noise import survey


def look(image, *, sigma=None, noise="gaussian", colour=None, alpha=(), calls=None, **options):
    """`image` is (h, w), (channels, h, w) or (slices, channels, h, w)."""
    stack = image[(None,) * (4 - image.ndim)]

    def read(spots):
        if calls is not None:
            calls.append(spots)
        return [stack[spot.slice, :, spot.rows, spot.columns].astype(float) for spot in spots]

    options |= {"sigma": sigma, "noise": noise, "colour": colour, "alpha": alpha}
    return survey(read, stack.shape, dtype=stack.dtype, **options)


def solve(planes):
    return mgtiles.denoise(planes, axes="ZYX", sigma=1, tol=1e-3)


def level(image):
    (sigma,) = look(image).model.sigma
    return sigma


def grain(shape, sigma=10.0, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, shape)


def eight_bit(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)
