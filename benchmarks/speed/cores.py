"""How well a second core, and many small slices, are used."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench

SIDE = 8192
SLICES, SLICE_SIDE = 20_000, 128


@cache
def _loaded(path: Path) -> Any:
    return zarr.load(path)


def _in_memory(bench: Bench, path: Path) -> None:
    bench.denoise(_loaded(path), workers=1)


def _store_to_store(bench: Bench, path: Path) -> None:
    bench.denoise_file(path, workers=1)


def two_cores(bench: Bench) -> str:
    whole = mosaic.write(bench.folder / "whole.zarr", SIDE)
    image = _loaded(whole)
    halves = [bench.folder / f"half-{n}.zarr" for n in (0, 1)]
    for path, half in zip(halves, np.split(image, 2), strict=True):
        zarr.create_array(path, data=half, chunks=(1024, 1024))
    spawn = get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn) as first,
        ProcessPoolExecutor(1, spawn) as second,
        bench.cluster() as client,
    ):

        def apart(job: Any) -> None:
            for run in [first.submit(job, bench, halves[0]), second.submit(job, bench, halves[1])]:
                run.result()

        apart(_in_memory)
        bench.warm_up()
        raced = bench.race(
            {
                "threads": partial(bench.denoise, image, workers=2),
                "threads apart": partial(apart, _in_memory),
                "processes": partial(bench.denoise_file, whole, client=client),
                "processes apart": partial(apart, _store_to_store),
            }
        )
    cases = {
        "two threads, in memory": ("threads", raced["threads"][1]),
        "two worker processes, Zarr to Zarr": ("processes", zarr.load(raced["processes"][1])),
    }
    rows = []
    for label, (name, result) in cases.items():
        ours, ideal = raced[name][0], raced[f"{name} apart"][0]
        figures = f"{mosaic.psnr(result, SIDE):.2f}", f"{ours:.2f}", f"{ideal:.2f}"
        rows.append([label, *figures, f"{ideal / ours:.0%}"])
    return table(["", "PSNR, dB", "s", "two halves apart, s", "efficiency"], rows)


def small_slices(bench: Bench) -> str:
    down, across = 125, 160
    image = mosaic.in_memory(across * SLICE_SIDE)[: down * SLICE_SIDE]
    cut = (down, SLICE_SIDE, across, SLICE_SIDE)
    stack = image.reshape(cut).swapaxes(1, 2).reshape(SLICES, SLICE_SIDE, SLICE_SIDE)
    bench.warm_up()
    raced = bench.race(
        {"image": partial(bench.denoise, image), "stack": partial(bench.denoise, stack)}
    )
    (whole, one), (sliced, many) = raced.values()
    joined = many.reshape(down, across, SLICE_SIDE, SLICE_SIDE).swapaxes(1, 2).reshape(image.shape)
    rows = [
        ["one image of 16,000 x 20,480", f"{mosaic.psnr(one, SIDE):.2f}", f"{whole:.1f}", ""],
        [
            "cut into 20,000 slices of 128 x 128",
            f"{mosaic.psnr(joined, SIDE):.2f}",
            f"{sliced:.1f}",
            f"{whole / sliced:.0%}",
        ],
    ]
    return table(["", "PSNR, dB", "s", "share of the rate"], rows)
