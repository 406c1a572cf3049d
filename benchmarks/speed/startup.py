"""Whole commands, from the shell."""

import os
import subprocess
import sys
from functools import partial
from itertools import count

import numpy as np
from PIL import Image
from skimage import data

from benchmarks.page import table
from benchmarks.speed.timing import Bench


def run(bench: Bench) -> str:
    noisy = data.camera() + np.random.default_rng(0).normal(0, 20, (512, 512))
    Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save(bench.folder / "in.png")
    caches = (str(bench.folder / f"cache-{number}") for number in count())

    def command(*words: str, cold: bool = False) -> None:
        env = os.environ | ({"NUMBA_CACHE_DIR": next(caches)} if cold else {})
        line = [sys.executable, "-m", "mgtiles", *words]
        subprocess.run(line, cwd=bench.folder, env=env, capture_output=True, check=True)

    small = partial(
        command, "denoise", "in.png", "out.png", "--overwrite", "--device", bench.device
    )
    small()
    runners = {
        "`mgtiles --help`": partial(command, "--help"),
        "a 512 x 512 PNG": small,
        "the same, compiling the kernels": partial(small, cold=True),
        "`mgtiles check`, compiling every kernel": partial(command, "check", cold=True),
    }
    return table(["", "s"], [[name, f"{s:.2f}"] for name, (s, _) in bench.race(runners).items()])
