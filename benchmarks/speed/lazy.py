"""The wait for a lazy result of 100,000 x 100,000 pixels, and for a first look at it."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from skimage import data

import mgtiles
from benchmarks.page import table
from benchmarks.speed.timing import Bench

SIDE, CHUNK, WINDOW = 100_000, 1024, 512
CORNER = 49 * CHUNK - WINDOW // 2  # the worst case: the window touches four chunks


def run(bench: Bench) -> str:
    store = _store(bench.folder / "large.zarr")
    bench.warm_up(preset="best")
    denoise = partial(bench.denoise, lazy=True)
    small = partial(bench.denoise, sigma=200, tol=0, max_cycles=12, workers=1)
    calls: dict[str, Callable[[], Any]] = {
        "`mgtiles.open`, fast": lambda: denoise(mgtiles.open(store)),
        "`mgtiles.open`, best": lambda: denoise(mgtiles.open(store), preset="best"),
        "`dask.array.from_zarr`, fast": lambda: denoise(da.from_zarr(store)),
        "the same, by `map_overlap` with sigma and cycles given": lambda: da.from_zarr(
            store
        ).map_overlap(small, depth=32, boundary="none", meta=np.empty((0, 0), np.uint16)),
    }
    rows = []
    for name, call in calls.items():
        waits = zip(*(_waits(call) for _ in range(bench.repeats)), strict=True)
        rows.append([name, *(f"{statistics.median(seconds):.2f}" for seconds in waits)])
    return table(["Source and preset", "the call, s", f"a window of {WINDOW} x {WINDOW}, s"], rows)


def _waits(call: Callable[[], Any]) -> tuple[float, float]:
    began = time.perf_counter()
    result = call()
    returned = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=mgtiles.ConvergenceWarning):
        np.asarray(result[CORNER : CORNER + WINDOW, CORNER : CORNER + WINDOW])
    return returned - began, time.perf_counter() - returned


def _store(path: Path) -> Path:
    """Write 20 GB of uint16 in 2 MB: every chunk is a link to one noisy photograph."""
    clean = np.tile(data.camera(), (2, 2)) * 10.0 + 2000
    array = zarr.create_array(path, shape=(SIDE, SIDE), chunks=(CHUNK, CHUNK), dtype="uint16")
    array[:CHUNK, :CHUNK] = np.random.default_rng(0).normal(clean, 200)
    for row, column in product(range(array.cdata_shape[0]), repeat=2):
        chunk = path / "c" / str(row) / str(column)
        if not chunk.exists():
            chunk.parent.mkdir(exist_ok=True)
            chunk.hardlink_to(path / "c" / "0" / "0")
    return path
