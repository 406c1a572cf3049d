"""The host's share of a GPU worker's tile, with everything that the device does left out."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles import io
from mgtiles.arrays.boxes import with_halo, within
from mgtiles.arrays.casting import to_stored
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.nodata import find_absent

TILE, HALO = 4096, 16
GRID = TileGrid((2 * TILE, 2 * TILE), (TILE, TILE))


def run(bench: Bench) -> str:
    path = mosaic.write(bench.folder / "in.zarr", GRID.shape[0])
    source = io.open_source(io.parse_location(str(path)))
    place = io.parse_location(str(bench.folder / "out.zarr"))
    pixels = source.images[0].pixels
    target = io.plan_target(source, place, dtypes=[pixels.dtype], axes=["YX"])
    output = target.output(0, place, None)
    # These stand for pinned buffers, which a pool hands out again and again.
    staging = np.zeros((len(GRID), TILE + HALO, TILE + HALO), pixels.dtype)
    solved = pixels.read(GRID.box(0)).astype(np.float32)

    def tile(rounds_on_host: bool, index: int) -> None:
        core = GRID.box(index)
        window = with_halo(core, (HALO, HALO), GRID.shape)
        raw, result = pixels.read(window), np.empty(GRID.tile, pixels.dtype)
        np.copyto(staging[index], raw)
        if rounds_on_host:
            downloaded = solved.copy()  # the driver's copy into pageable memory
            result[...] = to_stored(downloaded, raw, find_absent(raw, ()), raw.dtype, ())
        else:
            result[...] = staging[index][within(core, window)]
        output.write(core, result)

    def tiles(rounds_on_host: bool, threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(partial(tile, rounds_on_host), range(len(GRID))))

    cases = {
        "floats come back and the host rounds them, one thread": (True, 1),
        "the device rounds, one thread": (False, 1),
        "the device rounds, two threads": (False, 2),
    }
    raced = bench.race({name: partial(tiles, *case) for name, case in cases.items()})
    rows = [[name, f"{seconds / len(GRID) * 1e3:.0f}"] for name, (seconds, _) in raced.items()]
    return table(["", "ms for each tile"], rows)
