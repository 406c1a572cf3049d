"""A model of a terapixel job, from costs per task that are measured here."""

import math
import time

import zarr

import mgtiles
from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles.formatting import duration

SIDE, TILE = 10**6, 4096
MEASURED_SIDE = 4 * TILE
EMPTY_TILES = 60


def run(bench: Bench) -> str:
    source = mosaic.write(bench.folder / "in.zarr", MEASURED_SIDE)
    blank = bench.folder / "blank.zarr"
    zarr.create_array(blank, shape=(TILE, TILE * EMPTY_TILES), dtype="u2", chunks=(1024, 1024))
    with bench.cluster() as client:
        first_tile: list[float] = []

        def note(progress: mgtiles.Progress) -> None:
            if progress.stage == "denoise-round-1" and not first_tile:
                first_tile.append(time.perf_counter())

        began = time.perf_counter()
        mgtiles.denoise_file(
            source,
            bench.folder / "out.zarr",
            client=client,
            progress=note,
            tile=TILE,
            device=bench.device,
        )
        planning = first_tile[0] - began
        task = 2 * (time.perf_counter() - first_tile[0]) / (MEASURED_SIDE // TILE) ** 2

        # This process is the client and the scheduler. Its idle chatter is counted too.
        began = time.process_time()
        bench.denoise_file(blank, client=client, tile=TILE, sigma=1)
        dispatch = (time.process_time() - began) / EMPTY_TILES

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
        f"tiles, and {dispatch * 1e3:.1f} ms of the client and scheduler for each.\n\n"
        + table(["workers", "modelled time", "set by", "the store must carry, GB/s"], rows)
    )
