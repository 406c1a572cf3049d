"""Data for the tests and the benchmark, and the methods that the results are compared with."""

import numpy as np
from skimage import data, transform

from mgtiles.backends import select_backend
from mgtiles.backends.radon import parallel_beam
from tests.reconstruction.phantoms import psnr

MRI_NOISE = 10 / 255
SART_SWEEPS = 30
TV_ITERATIONS = 1000

# The paper's PSNR on the Shepp-Logan phantom, by size, views and noise.
PAPER = {
    (512, 36, 0): 44.66,
    (512, 18, 0): 36.85,
    (512, 36, 0.005): 33.09,
    (512, 18, 0.005): 29.37,
    (1024, 36, 0): 39.24,
    (1024, 18, 0): 32.42,
    (1024, 36, 0.005): 31.72,
    (1024, 18, 0.005): 29.37,
}


def camera(size):
    return transform.resize(data.camera() / 255, (size, size), anti_aliasing=True)


def even_angles(views):
    return np.linspace(0, 180, views, endpoint=False)


def own_radon(image, angles):
    geometry = parallel_beam(len(image), angles, len(image) // 2)
    return select_backend("cpu").radon(geometry).forward(image)


def skimage_radon(image, angles):
    return transform.radon(image, angles).T


def add_noise(sinogram, share, seed=0):
    noise = np.random.default_rng(seed).normal(size=sinogram.shape)
    return sinogram + share * sinogram.max() * noise


def measure_kspace(image, mask, sigma=MRI_NOISE, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, sigma, (2, *image.shape))
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    return (kspace + real + 1j * imaginary) * mask


def zero_filled(kspace):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace), norm="ortho"))


def best_fbp(sinogram, angles, truth):
    """The best of scikit-image's filters, clipped at zero."""
    filters = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
    images = (transform.iradon(sinogram.T, angles, filter_name=name).clip(0) for name in filters)
    return max(images, key=lambda image: psnr(image, truth))


def best_sart(sinogram, angles, truth):
    """Non-negative SART, stopped at its best sweep."""
    image, images = None, []
    for _ in range(SART_SWEEPS):
        image = transform.iradon_sart(
            sinogram.T.astype(float), angles, image=image, clip=(0, np.inf), relaxation=0.8
        )
        images.append(image.copy())
    return max(images, key=lambda image: psnr(image, truth))


def best_total_variation(kspace, mask, truth):
    """The magnitude from SigPy's total variation, at the best weight on a ladder of ratio 1.25."""
    from sigpy.mri.app import TotalVariationRecon

    def at(weight):
        coils = np.ones((1, *kspace.shape), np.complex64)
        options = {"weights": mask.astype(np.float32), "max_iter": TV_ITERATIONS}
        samples = kspace[None].astype(np.complex64)
        return abs(TotalVariationRecon(samples, coils, weight, show_pbar=False, **options).run())

    first = best = at(0.016)
    for ratio in (1.25, 0.8):
        weight = 0.016 * ratio
        while psnr(image := at(weight), truth) > psnr(best, truth):
            best, weight = image, weight * ratio
        if best is not first:
            break
    return best
