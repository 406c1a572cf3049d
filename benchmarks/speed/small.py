"""Small images, where what surrounds the kernels counts most."""

from dataclasses import replace
from functools import partial

import numpy as np
from skimage import data, restoration

from benchmarks.mosaic import SIGMA, mirrored
from benchmarks.page import table
from benchmarks.speed.timing import Bench

SIDES = (64, 128, 256, 512, 1024)
WEIGHT = 15
REPEATS = 15  # times as many as other parts, as each call is so short


def run(bench: Bench) -> str:
    bench.warm_up()
    rows = []
    for side in SIDES:
        clean = mirrored(data.camera()[60:, 150:], side, side)
        noisy = clean + SIGMA * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
        runners = {
            "ours": partial(bench.denoise, noisy, workers=1),
            "peer": partial(restoration.denoise_tv_chambolle, noisy, weight=WEIGHT),
        }
        repeats = bench.repeats * (REPEATS if side < SIDES[-1] else 1)
        (ours, _), (peer, _) = replace(bench, repeats=repeats).race(runners).values()
        times = f"{ours * 1e3:.1f}", f"{peer * 1e3:.1f}"
        rows.append([f"{side} x {side}", *times, f"{peer / ours:.1f} x"])
    return table(["ms a call", "mgtiles", "scikit-image Chambolle", "our lead"], rows)
