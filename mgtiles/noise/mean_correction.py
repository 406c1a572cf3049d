"""Keep the mean of an image whose noise is evened out: smoothing a bent scale would move it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mgtiles.noise.blocks import HUGE, Floats, Mask
from mgtiles.noise.estimate import Survey
from mgtiles.noise.model import Conversion, NoiseModel
from mgtiles.noise.tuning import Solve

PATCH = 16
MAX_CORRECTION = 0.25


def balance(found: Survey, solve: Solve) -> NoiseModel:
    """The survey's model, adjusted so that denoising keeps the light in the sample.

    `solve` denoises a batch of planes. It is not called if the noise is even.
    """
    with np.errstate(all="ignore"):
        conversions = tuple(
            item if item.is_linear else _balanced(item, found.sample[:, list(item.channels)], solve)
            for item in found.model.conversions
        )
    return replace(found.model, conversions=conversions)


def _balanced(conversion: Conversion, raw: Floats, solve: Solve) -> Conversion:
    present = np.abs(raw).max(axis=1) < HUGE
    if not present.any():
        return conversion
    encoded = np.where(present[:, None], conversion.encode(raw), np.float32("nan"))
    if curve := conversion.curve:
        noisy, denoised = (curve.restore(x) for x in (encoded[:, 0], solve(encoded[:, 0].copy())))
        pixels, left, lost = _by_patch(present, denoised, noisy - denoised)
        scale, shift = _correction(pixels, left, lost, pixels)
        return replace(conversion, curve=replace(curve, scale=scale, shift=shift))
    solved = solve(encoded.reshape(-1, *encoded.shape[2:])).reshape(encoded.shape)
    result = conversion.decode(solved, encoded, raw)
    cameras = []
    for index, camera in enumerate(conversion.cameras):
        noisy, denoised = raw[:, index], result[:, index]
        pixels, left, lost = _by_patch(present, denoised - camera.origin, noisy - denoised)
        left, lost = left / camera.gain, lost / camera.gain
        # Each patch counts by its area over its variance, so a few bright ones do not decide alone.
        scale, shift = _correction(pixels, left, lost, pixels / (np.maximum(left, 0) + 1))
        cameras.append(replace(camera, scale=scale, shift=shift))
    return replace(conversion, cameras=tuple(cameras))


def _by_patch(present: Mask, *images: Floats) -> list[Floats]:
    """The number of present pixels in each patch that has any, and then each image's means."""
    starts = [np.arange(0, size, PATCH) for size in present.shape[1:]]

    def sums(values: Floats) -> Floats:
        rows = np.add.reduceat(np.where(present, values, 0.0), starts[0], axis=1, dtype=float)
        return np.asarray(np.add.reduceat(rows, starts[1], axis=2)).ravel()

    pixels = sums(np.ones(present.shape))
    kept = pixels > 0
    return [pixels[kept], *(sums(image)[kept] / pixels[kept] for image in images)]


def _correction(pixels: Floats, left: Floats, lost: Floats, weights: Floats) -> tuple[float, float]:
    """The scale and shift that put back the light lost, as a straight line in the light left.

    It is fitted to patches: pixel by pixel the fit would bring the noise back.
    """
    mean_left, mean_lost = (np.average(values, weights=pixels) for values in (left, lost))
    # The last term, ten times what noise alone gives, keeps a flat picture's slope at zero.
    centred = left - np.average(left, weights=weights)
    slope = (weights * centred) @ lost / ((weights * centred) @ centred + 10 * left.size)
    slope = np.clip(slope, -MAX_CORRECTION, MAX_CORRECTION)
    return float(1 + slope), float(mean_lost - slope * mean_left)
