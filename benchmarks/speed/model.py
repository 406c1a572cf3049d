"""A model of a terapixel job, from costs that are measured here."""

import math
import time

import mgtiles
from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed import driver
from benchmarks.speed.timing import Bench
from mgtiles.formatting import duration

SIDE, TILE = 10**6, driver.TILE
MEASURED_SIDE = 4 * TILE
STAND_IN_ROWS = (10, 50)


def run(bench: Bench) -> str:
    source = mosaic.write(bench.folder / "in.zarr", MEASURED_SIDE)
    with bench.cluster() as client:
        first_tile: list[float] = []

        def note(progress: mgtiles.Progress) -> None:
            if progress.stage == "denoise-round-1" and not first_tile:
                first_tile.append(time.perf_counter())

        began = time.perf_counter()
        options = {"client": client, "progress": note, "tile": TILE, "device": bench.device}
        mgtiles.denoise_file(source, bench.folder / "out.zarr", **options)
        planning = first_tile[0] - began
        task = 2 * (time.perf_counter() - first_tile[0]) / (MEASURED_SIDE // TILE) ** 2
        # The slope between two counts leaves out what a job costs once.
        dispatch = driver.slope(
            *(driver.run_pass(client, n, driver.StandIn()) for n in STAND_IN_ROWS)
        )

    tiles = math.ceil(SIDE / TILE) ** 2
    traffic = 2 * ((TILE + 2 * 1024) ** 2 + TILE**2)  # the chunks that a halo touches, and the core
    rows = []
    for workers in (10, 100, 1000):
        solving, dispatching = math.ceil(tiles / workers) * task, tiles * dispatch
        total = planning + max(solving, dispatching)
        limit = "the workers" if solving > dispatching else "the client and scheduler"
        rows.append([workers, duration(total), limit, f"{tiles * traffic / total / 1e9:.1f}"])
    return (
        f"Measured: {planning:.2f} s to plan, {task:.2f} s of a worker for each of the {tiles:,} "
        f"tiles, and {dispatch * 1e3:.2f} ms of the client and scheduler for each further tile.\n\n"
        + table(["workers", "modelled time", "set by", "the store must carry, GB/s"], rows)
    )
