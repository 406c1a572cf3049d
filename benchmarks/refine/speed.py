"""Both presets beside their peers on one core, on a picture and on a volume."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from benchmarks.page import describe_machine, save, table
from benchmarks.quality import psnr
from benchmarks.refine import peers, scenes
from benchmarks.speed.timing import Bench

SIGMA = 20
FAST, BEST = 'mgtiles, preset="fast"', 'mgtiles, preset="best"'


class Result(NamedTuple):
    nanoseconds: float  # for each pixel
    psnr: float


def presets(bench: Bench) -> str:
    volume = scenes.tissue(np.random.default_rng(7), (24, 64, 64))
    contests = {
        "picture": _contest(bench, data.camera()[64:320, 128:384], (2048, 2048), (2048, 2048)),
        "volume": _contest(bench, volume, (96, 512, 512), (96, 192, 192)),
    }
    if bench.writes_docs:
        _plot(contests)
    rows = [
        [
            f"{kind}: {name}",
            f"{result.psnr:.2f}",
            f"{result.nanoseconds:,.0f}",
            f"{result.nanoseconds / results[FAST].nanoseconds:,.2f} x",
        ]
        for kind, results in contests.items()
        for name, result in results.items()
    ]
    header = ["", "PSNR, dB", "ns per pixel", 'time against "fast"']
    return f"{table(header, rows)}\n\n{describe_machine()}"


def _contest(
    bench: Bench, corner: Any, shape: tuple[int, ...], tv_shape: tuple[int, ...]
) -> dict[str, Result]:
    """`corner` is mirrored to `shape`. Slower methods get less of it; all are scored on it."""
    margins = [(0, size - have) for size, have in zip(shape, corner.shape, strict=True)]
    clean = np.pad(corner.astype(np.float32), margins, "symmetric")
    noisy = clean + SIGMA * np.random.default_rng(0).standard_normal(shape, np.float32)
    scored = tuple(map(slice, corner.shape))
    tv = peers.total_variation(corner, noisy[scored], SIGMA)
    runners = {
        FAST: partial(bench.denoise, noisy, workers=1),
        BEST: partial(bench.denoise, noisy, workers=1, preset="best"),
        "scikit-image's TV": partial(tv, noisy[*map(slice, tv_shape)].copy()),
    }
    bench.denoise(noisy[:64], preset="best")  # loads the kernels
    slow = peers.block_matching(corner.ndim, SIGMA)
    raced = bench.race(runners)
    raced |= replace(bench, repeats=1).race({n: partial(f, noisy[scored]) for n, f in slow.items()})
    return {
        name: Result(1e9 * seconds / image.size, psnr(image[scored], corner))
        for name, (seconds, image) in raced.items()
    }


def _plot(contests: dict[str, dict[str, Result]]) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for plot, (kind, results) in zip(figure.subplots(1, 2), contests.items(), strict=True):
        for name, result in results.items():
            plot.plot(*result, "*" if name in (FAST, BEST) else "o", ms=12, label=name)
        plot.set(xscale="log", xlabel="ns per pixel on one core", ylabel="PSNR, dB")
        plot.set_title(f"A {kind}, sigma {SIGMA}")
        plot.margins(0.1)
        plot.grid(alpha=0.3)
        plot.legend(loc="lower right", markerscale=0.5, fontsize="small", framealpha=1)
    save(figure, "refine-psnr-against-time")
