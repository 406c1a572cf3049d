"""One core, against the denoisers that people use today."""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray
from skimage import data, restoration

from benchmarks.mosaic import SIGMA, mirrored
from benchmarks.page import save, table
from benchmarks.speed.timing import Bench

SIDE = 2048
CHAMBOLLE = "scikit-image Chambolle"
BREGMAN = "scikit-image split Bregman"
MEANS = "OpenCV non-local means"


def _psnr(clean: NDArray, image: NDArray) -> float:
    return float(10 * np.log10(255**2 / np.mean((np.clip(image, 0, 255) - clean) ** 2)))


def _bregman(noisy: NDArray, weight: float, **options: float) -> NDArray:
    return 255 * restoration.denoise_tv_bregman(noisy / 255, weight=weight, **options)


def _means(noisy: NDArray, weight: float, **options: int) -> NDArray:
    return cv2.fastNlMeansDenoising(np.rint(noisy).clip(0, 255).astype("u1"), h=weight, **options)


def one_core(bench: Bench) -> str:
    cv2.setNumThreads(1)
    clean = mirrored(data.camera(), SIDE, SIDE)
    noisy = clean + SIGMA * np.random.default_rng(0).standard_normal(clean.shape, np.float32)

    def best(peer: Callable[..., NDArray], weights: range) -> float:
        corner = np.s_[:512, :512]
        return max(weights, key=lambda weight: _psnr(clean[corner], peer(noisy[corner], weight)))

    weights = {
        CHAMBOLLE: 15,
        BREGMAN: best(_bregman, range(4, 24)),
        MEANS: best(_means, range(14, 26)),
    }
    runners = {
        "mgtiles": partial(bench.denoise, noisy, workers=1),
        CHAMBOLLE: partial(restoration.denoise_tv_chambolle, noisy, weight=weights[CHAMBOLLE]),
        BREGMAN: partial(_bregman, noisy, weights[BREGMAN]),
        MEANS: partial(_means, noisy, weights[MEANS]),
    }
    bench.warm_up()
    raced = bench.race(runners)
    if bench.writes_docs:
        _plot(bench, clean, runners, raced)
    rows = [
        [
            f"{name}, weight {weights[name]}" if name in weights else name,
            f"{_psnr(clean, image):.2f}",
            f"{seconds:.3f}",
            f"{seconds / noisy.size * 1e9:.0f}",
            f"{seconds / raced['mgtiles'][0]:.1f} x" if name in weights else "",
        ]
        for name, (seconds, image) in raced.items()
    ]
    return table(["", "PSNR, dB", "s", "ns per pixel", "our lead"], rows)


def _plot(bench: Bench, clean: NDArray, runners: dict, raced: dict) -> None:
    """Each method stopped earlier and later than by default."""
    efforts = {
        "mgtiles": [{"tol": 0, "max_cycles": n} for n in (2, 3, 4, 6, 8, 20)],
        CHAMBOLLE: [{"eps": 0, "max_num_iter": n} for n in (3, 6, 10, 40)],
        BREGMAN: [{"eps": 0, "max_num_iter": n} for n in (2, 3, 5, 20)],
        MEANS: [{"searchWindowSize": n} for n in (5, 7, 11)],
    }
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    plot = figure.subplots()
    for name, run in runners.items():
        with warnings.catch_warnings(action="ignore"):
            tried = replace(bench, repeats=1).race(
                {str(o): partial(run, **o) for o in efforts[name]}
            )
        points = sorted(
            (seconds, _psnr(clean, image)) for seconds, image in [*tried.values(), raced[name]]
        )
        (line,) = plot.plot(*zip(*points, strict=True), ".-", label=name)
        plot.plot(raced[name][0], _psnr(clean, raced[name][1]), "*", ms=14, color=line.get_color())
    plot.set(xscale="log", xlabel="seconds on one core (star: default stop)", ylabel="PSNR, dB")
    plot.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=""
    )
    plot.set_ylim(bottom=27)
    plot.legend(loc="lower right")
    plot.grid(alpha=0.3, which="both")
    save(figure, "psnr-against-time")


def without_avx512(bench: Bench) -> str:
    command = [sys.executable, "-m", "benchmarks.speed", "peers", f"--repeats={bench.repeats}"]
    # The name alone would leave this machine's instruction sets switched on.
    older = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(bench.folder),
    }
    printed = subprocess.run(
        command, env=os.environ | older, capture_output=True, text=True, check=True
    )
    return "\n".join(line for line in printed.stdout.splitlines() if line.startswith("|"))
