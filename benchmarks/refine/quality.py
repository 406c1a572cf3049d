"""The filter's quality, on images that it was not fitted on. The figures depend on no machine."""

from __future__ import annotations

import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as imageio
import numpy as np

import mgtiles
from benchmarks import real_noise_detectors as detectors
from benchmarks.page import table
from benchmarks.quality import IN_COLOUR, PHOTOGRAPHS, Pair, photograph, psnr, white
from benchmarks.refine import peers

SIGMA = 20
VOLUMES = ("brain", "video", "sections")
CACHE = Path(tempfile.gettempdir(), "mgtiles-peer-results")

denoise = partial(mgtiles.denoise, progress=False)


def samples() -> Path:
    if not (folder := os.environ.get("MGTILES_SAMPLES")):
        raise SystemExit("this part needs MGTILES_SAMPLES to name the folder of sample files")
    return Path(folder)


def photographs() -> str:
    columns = {f"sigma {s}": [white(photograph(n), s) for n in PHOTOGRAPHS] for s in (10, 20, 30)}
    methods = {f'`preset="{name}"`': partial(denoise, preset=name) for name in ("fast", "best")}
    return _scores(columns, methods)


def volumes() -> str:
    columns = {name: [white(_volume(name), SIGMA)] for name in VOLUMES}
    methods = {
        '`preset="fast"`': denoise,
        '`refine="2d"`': partial(denoise, refine="2d"),
        '`refine="3d"`': partial(denoise, refine="3d"),
        '`preset="best"`': partial(denoise, preset="best"),
        "`sigma=20`": partial(denoise, sigma=SIGMA),
        '`sigma=20, refine="3d"`': partial(denoise, sigma=SIGMA, refine="3d"),
    }
    return _scores(columns, methods)


def beside_peers() -> str:
    """On crops from the middle, as block matching is slow."""
    crops = {"photographs": [_middle(photograph(name), (256, 256)) for name in PHOTOGRAPHS]}
    crops |= {name: [_middle(_volume(name), (24, 64, 64))] for name in VOLUMES}
    names = ('`preset="fast"`', "scikit-image's TV", '`preset="best"`', "BM3D, BM4D")
    scores = [np.mean([_contest(each) for each in found], axis=0) for found in crops.values()]
    rows = [[name, *(f"{column[i]:.2f}" for column in scores)] for i, name in enumerate(names)]
    return table(["PSNR, dB", *crops], rows)


def real_noise() -> str:
    pairs: dict[str, list[Pair]] = {}
    for path in sorted((samples() / "real").glob("*_noisy.*")):
        clean = imageio.imread(path.with_name(path.name.replace("_noisy", "_clean")))
        pairs.setdefault(path.name.split("-")[0].upper(), []).append((clean, imageio.imread(path)))
    grey = [_middle(photograph(name), (256, 256)) for name in PHOTOGRAPHS]
    colour = [_middle(photograph(name, grey=False), (256, 256)) for name in IN_COLOUR]
    pairs |= {
        "Simulated microscope": [detectors.microscope(detectors.fluorescence(x), 30) for x in grey],
        "Simulated scintillator": [detectors.microscope(x, 30, blur=0.7) for x in grey],
        "Simulated camera": [detectors.camera(x, 200) for x in colour],
        "Simulated camera, JPEG": [detectors.camera(x, 200, quality=90) for x in colour],
    }
    rows = []
    for name, found in pairs.items():
        with warnings.catch_warnings(action="ignore", category=mgtiles.NoiseWarning):
            auto, best = (
                np.array([psnr(denoise(noisy, **options), clean * 1.0) for clean, noisy in found])
                for options in ({"noise": "auto"}, {"preset": "best"})
            )
        gains = best - auto
        rows.append([name, len(found), f"{gains.mean():+.2f}", f"{gains.min():+.2f}"])
    return table(["The filter's gain, dB", "images", "mean", "least"], rows)


def _contest(clean: Any) -> list[float]:
    _, noisy = white(clean, SIGMA)
    tv = peers.total_variation(clean, noisy, SIGMA)
    results = denoise(noisy), tv(noisy), denoise(noisy, preset="best")
    matched = [_cached(each, noisy) for each in peers.block_matching(clean.ndim, SIGMA).values()]
    return [psnr(each, clean) for each in (*results, *(matched or [np.nan]))]


def _cached(denoiser: peers.Denoiser, noisy: Any) -> Any:
    path = CACHE / f"{hashlib.sha256(noisy.tobytes()).hexdigest()[:16]}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, denoiser(noisy))
    return np.load(path)


def _scores(columns: dict[str, list[Pair]], methods: dict[str, Callable[[Any], Any]]) -> str:
    def mean(method: Callable[[Any], Any], pairs: list[Pair]) -> str:
        return f"{np.mean([psnr(method(noisy), clean) for clean, noisy in pairs]):.2f}"

    rows = [[name, *(mean(run, p) for p in columns.values())] for name, run in methods.items()]
    return table(["PSNR, dB", *columns], rows)


def _volume(name: str) -> Any:
    return np.load(samples() / "volumes" / f"{name}.npy").astype(float)


def _middle(image: Any, shape: tuple[int, ...]) -> Any:
    starts = np.subtract(image.shape[: len(shape)], shape) // 2
    return image[*map(slice, starts, starts + shape)]
