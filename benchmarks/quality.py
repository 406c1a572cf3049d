"""Image quality with no parameter given: python -m benchmarks.quality [PART ...]

The parts are white, colour, photons and correlated. The figures depend on no machine.
"""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage import color, data
from skimage.restoration import denoise_tv_chambolle

import mgtiles

Picture = Any
Pair = tuple[Picture, Picture]  # clean, noisy

PHOTOGRAPHS = ("camera", "astronaut", "coins", "chelsea", "coffee", "immunohistochemistry")
IN_COLOUR = ("astronaut", "chelsea", "coffee", "immunohistochemistry")
STRENGTHS = (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)


@cache
def photograph(name: str, grey: bool = True) -> Picture:
    picture = getattr(data, name)()
    return 255 * color.rgb2gray(picture) if grey and picture.ndim == 3 else picture.astype(float)


def psnr(result: Picture, clean: Picture, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean((np.clip(result, 0, peak) - clean) ** 2)))


def white(clean: Picture, sigma: float) -> Pair:
    return clean, clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def jpeg(clean: Picture, sigma: float, quality: int) -> Pair:
    file = io.BytesIO()
    pixels = np.rint(white(clean, sigma)[1]).clip(0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    return clean, np.asarray(Image.open(file), dtype=float)


def blurred(clean: Picture, sigma: float, width: float) -> Pair:
    grain = ndimage.gaussian_filter(white(clean, 1)[1] - clean, width, axes=(0, 1))
    return clean, clean + sigma * grain / grain.std()


def resampled(clean: Picture, sigma: float, factor: float) -> Pair:
    height, width = (int(size / factor) for size in clean.shape)
    before, after = (ndimage.zoom(x[:height, :width], factor) for x in white(clean, sigma))
    return before, after


def demosaic(picture: Picture) -> Picture:
    """Bilinear interpolation of the values that a Bayer mosaic keeps."""
    rows, columns = np.indices(picture.shape[:2]) % 2
    planes = np.moveaxis(picture * ((rows + columns)[..., None] == np.arange(3)), -1, 0)
    square = np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    spread = partial(ndimage.convolve, mode="mirror")
    return np.dstack(list(map(spread, planes, (square, cross, square))))


def demosaiced(clean: Picture, sigma: float) -> Pair:
    return demosaic(clean), demosaic(white(clean, sigma)[1])


CORRELATED: dict[str, tuple[Callable[[Picture], Pair], bool]] = {  # and whether it is grey
    "JPEG 30, sigma 10": (partial(jpeg, sigma=10, quality=30), True),
    "JPEG 50, sigma 20": (partial(jpeg, sigma=20, quality=50), True),
    "JPEG 75, sigma 10": (partial(jpeg, sigma=10, quality=75), True),
    "JPEG 90, sigma 10": (partial(jpeg, sigma=10, quality=90), True),
    "colour JPEG 50, sigma 10": (partial(jpeg, sigma=10, quality=50), False),
    "colour JPEG 75, sigma 10": (partial(jpeg, sigma=10, quality=75), False),
    "colour JPEG 90, sigma 20": (partial(jpeg, sigma=20, quality=90), False),
    "blurred by 0.7, sigma 10": (partial(blurred, sigma=10, width=0.7), True),
    "blurred by 1, sigma 10": (partial(blurred, sigma=10, width=1), True),
    "blurred by 1.5, sigma 10": (partial(blurred, sigma=10, width=1.5), True),
    "enlarged 1.5 times, sigma 10": (partial(resampled, sigma=10, factor=1.5), True),
    "demosaiced, sigma 10": (partial(demosaiced, sigma=10), False),
}


def default_psnr(clean: Picture, noisy: Picture, **options: Any) -> float:
    return psnr(mgtiles.denoise(noisy, **options), clean)


def tuned_tv_psnr(clean: Picture, noisy: Picture) -> float:
    sigma = np.std(noisy - clean)
    best = optimize.minimize_scalar(
        lambda weight: -psnr(denoise_tv_chambolle(noisy, weight=weight * sigma), clean),
        bounds=(0.3, 1.5),
        options={"xatol": 0.03},
    )
    return float(-best.fun)


def shortfall(clean: Picture, noisy: Picture) -> float:
    """How far the default is below the best strength, in dB, found by climbing from it."""
    score = cache(lambda index: default_psnr(clean, noisy, strength=STRENGTHS[index]))
    best = start = STRENGTHS.index(1)
    for step in (-1, 1):
        while 0 <= best + step < len(STRENGTHS) and score(best + step) > score(best):
            best += step
    return score(best) - score(start)


def photon_trial(
    light: Picture, gain: float = 1, offset: float = 0, read_noise: float = 0
) -> tuple[float, float]:
    """The dB by which `noise="poisson"` beats the default, and its relative change of the mean."""
    random = np.random.default_rng(0)
    noisy = offset + gain * random.poisson(light) + random.normal(0, read_noise, light.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mgtiles.NoiseWarning)
        default = mgtiles.denoise(noisy)
    result = mgtiles.denoise(noisy, noise="poisson")
    before, after = (np.mean(((x - offset) / gain - light) ** 2) for x in (default, result))
    change = (result.mean() - noisy.mean()) / (noisy.mean() - offset)
    return float(10 * np.log10(before / after)), float(change)


def at_peak(name: str, photons: float = 30) -> Picture:
    return photons * photograph(name) / photograph(name).max()


def print_white() -> None:
    print("sigma  default  true sigma  tuned TV  (mean PSNR, dB)")
    for sigma in (10, 20, 30):
        pairs = [white(photograph(name), sigma) for name in PHOTOGRAPHS]
        scores = (default_psnr, partial(default_psnr, sigma=sigma), tuned_tv_psnr)
        means = [np.mean([score(*pair) for pair in pairs]) for score in scores]
        print(f"{sigma:5}  {means[0]:7.2f}  {means[1]:10.2f}  {means[2]:8.2f}")


def print_colour() -> None:
    clean, noisy = white(photograph("astronaut", grey=False), 20)
    apart = np.dstack([mgtiles.denoise(noisy[..., channel]) for channel in range(3)])
    print(
        f"astronaut, sigma 20: {default_psnr(clean, noisy):.2f} dB as RGB, "
        f"{psnr(apart, clean):.2f} dB channel by channel"
    )


def print_photons() -> None:
    print("gain  offset  read noise  over the default, dB  worst change of the mean")
    for camera in ((1, 0, 0), (4, 100, 2), (0.5, 1000, 0.5)):
        leads, changes = np.transpose([photon_trial(at_peak(n), *camera) for n in PHOTOGRAPHS])
        print(
            f"{camera[0]:4}  {camera[1]:6}  {camera[2]:10}  {leads.mean():20.2f}  "
            f"{np.abs(changes).max():24.3%}"
        )


def print_correlated() -> None:
    print(f"{'noise':28}  gained  below the best strength: mean  worst  (dB)")
    for label, (spoil, grey) in CORRELATED.items():
        pairs = [spoil(photograph(name, grey)) for name in (PHOTOGRAPHS if grey else IN_COLOUR)]
        gained = np.mean([default_psnr(clean, x) - psnr(x, clean) for clean, x in pairs])
        below = [shortfall(*pair) for pair in pairs]
        print(f"{label:28}  {gained:6.2f}  {np.mean(below):29.2f}  {max(below):5.2f}")


PARTS = {
    "white": print_white,
    "colour": print_colour,
    "photons": print_photons,
    "correlated": print_correlated,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print(flush=True)
