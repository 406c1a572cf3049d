"""Keep the mean of a photon image, which smoothing its square root would lower."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mgtiles.noise.blocks import HUGE, Floats, Mask
from mgtiles.noise.estimate import Survey
from mgtiles.noise.model import NoiseModel
from mgtiles.noise.photons import Camera

Planes = NDArray[np.float32]
PATCH = 16
MAX_CORRECTION = 0.25


def balance(found: Survey, solve: Callable[[Planes], Planes]) -> NoiseModel:
    """The survey's model, adjusted so that denoising keeps the light in the sample.

    `solve` denoises a batch of planes. It is not called if the noise is Gaussian.
    """
    model = found.model
    conversions = []
    for conversion in model.conversions:
        if not conversion.cameras:
            conversions.append(conversion)
            continue
        group = conversion.channels
        raw = found.sample[:, list(group)]
        present = np.abs(raw).max(axis=1, keepdims=True) < HUGE
        encoded = np.where(present, model.encode(group, raw), np.float32("nan"))
        solved = solve(encoded.reshape(-1, *encoded.shape[2:])).reshape(encoded.shape)
        denoised = model.decode(group, solved, encoded, raw)
        with np.errstate(all="ignore"):
            cameras = tuple(
                _balanced(camera, raw[:, index], denoised[:, index], present[:, 0])
                for index, camera in enumerate(conversion.cameras)
            )
        conversions.append(replace(conversion, cameras=cameras))
    return replace(model, conversions=tuple(conversions))


def _balanced(camera: Camera, raw: Floats, denoised: Floats, present: Mask) -> Camera:
    """Fit the light that was lost as a straight line in the light that is left.

    Both are averaged over patches first: pixel by pixel the fit would bring the noise back.
    """
    starts = [np.arange(0, size, PATCH) for size in raw.shape[1:]]

    def by_patch(values: Floats) -> Floats:
        rows = np.add.reduceat(np.where(present, values, 0.0), starts[0], axis=1)
        return np.asarray(np.add.reduceat(rows, starts[1], axis=2)).ravel()

    pixels = by_patch(np.ones(raw.shape))
    kept = pixels > 0
    if not kept.any():
        return camera
    left, lost = (
        by_patch(values)[kept] / (camera.gain * pixels[kept])
        for values in (denoised - camera.origin, raw - denoised)
    )
    # Each patch counts by its area over its variance, so a few bright ones do not decide alone.
    weights = pixels[kept] / (np.maximum(left, 0) + 1)
    mean_left, mean_lost = (np.average(values, weights=pixels[kept]) for values in (left, lost))
    # The last term, ten times what noise alone gives, keeps a flat picture's slope at zero.
    centred = left - np.average(left, weights=weights)
    slope = (weights * centred) @ lost / ((weights * centred) @ centred + 10 * left.size)
    slope = np.clip(slope, -MAX_CORRECTION, MAX_CORRECTION)
    return replace(camera, scale=float(1 + slope), shift=float(mean_lost - slope * mean_left))
