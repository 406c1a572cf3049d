"""Simulated detectors. Each returns a clean picture and a noisy one, on a scale of 0 to 255."""

from __future__ import annotations

import io

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, transform

from benchmarks.quality import Pair, Picture, demosaic

GAMMA = 2.2
COLOUR_MATRIX = np.array([[1.6, -0.45, -0.15], [-0.25, 1.5, -0.25], [-0.05, -0.5, 1.55]])


def microscope(
    scene: Picture, photons: float, read_noise: float = 1, blur: float = 0, offset: float = 20
) -> Pair:
    """Photon counts with `photons` at white, and read noise in photons.

    `blur` spreads each photon over its neighbours, as a scintillator or an intensifier does.
    """
    random = np.random.default_rng(0)
    light = scene * photons / 255
    counts = random.poisson(light) + random.normal(0, read_noise, light.shape)
    clean, noisy = (ndimage.gaussian_filter(x, blur, axes=(0, 1)) for x in (light, counts))
    gain = (255 - offset) / photons
    return offset + gain * clean, offset + gain * noisy


def fluorescence(scene: Picture) -> Picture:
    """A photograph turned into soft, bright shapes on a dark ground."""
    soft = ndimage.gaussian_filter(scene, 1.5)
    return 255 * (soft / soft.max()) ** 3


def camera(scene: Picture, photons: float, quality: int | None = None) -> Pair:
    """A Bayer sensor, demosaicing, a colour matrix, gamma, rounding, and JPEG if `quality`."""
    random = np.random.default_rng(0)
    light = photons * ((scene / 255) ** GAMMA @ np.linalg.inv(COLOUR_MATRIX).T).clip(0)
    counts = random.poisson(light) + random.normal(0, 1.5, light.shape)

    def develop(raw: Picture) -> Picture:
        linear = (demosaic(raw / photons) @ COLOUR_MATRIX.T).clip(0, 1)
        toe = 0.01  # gamma curves are straight near black
        return 255 * linear * np.maximum(linear, toe) ** (1 / GAMMA - 1)

    noisy = np.rint(develop(counts)).astype(np.uint8)
    if quality:
        file = io.BytesIO()
        Image.fromarray(noisy).save(file, "JPEG", quality=quality)
        noisy = np.asarray(Image.open(file))
    return develop(light), noisy


def speckle(scene: Picture, looks: float) -> Pair:
    """Noise in proportion to the brightness, as in radar and ultrasound."""
    return scene, scene * np.random.default_rng(0).gamma(looks, 1 / looks, scene.shape)


def scanner(photons: float, kernel: str = "hann", side: int = 256) -> Pair:
    """Filtered back-projection of a head phantom, from `photons` for each ray."""
    head = transform.resize(data.shepp_logan_phantom(), (side, side)) ** 0.5 * 8 / side
    angles = np.linspace(0, 180, side, endpoint=False)
    sinogram = transform.radon(head, angles)
    counts = np.random.default_rng(0).poisson(photons * np.exp(-sinogram)).clip(1)
    clean, noisy = (
        30 + 24 * side * transform.iradon(rays, angles, filter_name=kernel)
        for rays in (sinogram, np.log(photons / counts))
    )
    return clean, noisy


def surrounded(pair: Pair, margin: int, brightness: float, sigma: float) -> Pair:
    """The pair in the middle of an even ground with faint white noise."""
    margins = [(margin, margin)] * 2 + [(0, 0)] * (pair[0].ndim - 2)
    clean = np.pad(pair[0], margins, constant_values=brightness)
    noisy = clean + np.random.default_rng(1).normal(0, sigma, clean.shape)
    noisy[margin:-margin, margin:-margin] = pair[1]
    return clean, noisy
