"""The denoisers that the filter is compared with, each given the true noise level.

The packages bm3d and bm4d are for non-commercial use, so they are optional.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from skimage.restoration import denoise_tv_chambolle

from benchmarks.quality import psnr

Denoiser = Callable[[Any], Any]


def total_variation(clean: Any, noisy: Any, sigma: float) -> Denoiser:
    """scikit-image's, over all axes, at the best of six weights for this image."""
    tried = (partial(denoise_tv_chambolle, weight=sigma * k) for k in (0.3, 0.4, 0.5, 0.6, 0.75, 1))
    return max(tried, key=lambda denoise: psnr(denoise(noisy), clean))


def block_matching(dimensions: int, sigma: float) -> dict[str, Denoiser]:
    """BM3D or BM4D on one thread, by its name, if it is installed."""
    if dimensions == 2 and find_spec("bm3d"):
        import bm3d

        profile = bm3d.BM3DProfile()
        profile.num_threads = 1
        return {"BM3D": lambda noisy: bm3d.bm3d(noisy, sigma, profile)}
    if dimensions == 3 and find_spec("bm4d"):
        import bm4d

        profile = bm4d.BM4DProfile()
        profile.num_threads = 1
        return {"BM4D": lambda noisy: bm4d.bm4d(noisy, sigma, profile)}
    return {}
