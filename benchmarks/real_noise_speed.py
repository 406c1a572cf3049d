"""The time that noise="auto" takes, beside the default's, for each kind of noise."""

import warnings
from functools import partial

import numpy as np
from scipy import ndimage

import mgtiles
from benchmarks import real_noise_detectors as detectors
from benchmarks.page import table
from benchmarks.quality import photograph, white
from benchmarks.speed.timing import Bench


def run(bench: Bench) -> str:
    scene = ndimage.gaussian_filter(photograph("astronaut", grey=False), 1, axes=(0, 1))
    frames = {  # of 512 x 512, and how often each is repeated down and across
        "White, grey": (white(photograph("camera"), 20)[1].astype(np.float32), 12),
        "Photons, grey": (detectors.microscope(photograph("camera"), 30)[1].astype(np.float32), 12),
        "Camera, RGB": (detectors.camera(scene, 400, 90)[1], 8),
    }
    rows = []
    for label, (frame, repeats) in frames.items():
        for times in (1, repeats):
            image = np.tile(frame, (times, times, 1)[: frame.ndim])
            runners = {n: partial(bench.denoise, image, noise=n) for n in ("gaussian", "auto")}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", mgtiles.NoiseWarning)
                bench.denoise(frame, noise="auto")  # so that no timed run compiles
                (default, _), (auto, _) = bench.race(runners).values()
            side = len(image)
            figures = f"{default:.3f}", f"{auto:.3f}", f"{auto / default:.2f}"
            rows.append([f"{label}, {side} x {side}", *figures])
    return table(["Noise", "Default, s", '`noise="auto"`, s', "Ratio"], rows)
