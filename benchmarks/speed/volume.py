"""A large volume under `preset="best"`, store to store against the same job in memory."""

from functools import partial

import numpy as np
import zarr

from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.stores import peak_bytes
from benchmarks.speed.timing import Bench

SHAPE, CHUNKS = (512, 2048, 2048), (64, 256, 256)
IN_MEMORY = np.s_[:256, :1024, :1024]
DRIFT = 4  # slices for each pixel by which the picture moves


def run(bench: Bench) -> str:
    depth, height, width = SHAPE
    picture = mosaic.clean_counts(slice(0, height), slice(0, width + depth // DRIFT))
    rng = np.random.default_rng(0)
    # Each slice takes its noise from another place of one large field, which is much quicker.
    field = mosaic.SIGMA * mosaic.COUNTS * rng.standard_normal((2 * height, 2 * width), np.float32)
    path = bench.folder / "volume.zarr"
    store = zarr.create_array(path, shape=SHAPE, dtype="uint16", chunks=CHUNKS)
    slab = np.empty((CHUNKS[0], height, width), np.uint16)
    for z in range(depth):
        y, x = rng.integers((height, width))
        noisy = picture[:, z // DRIFT :][:, :width] + field[y : y + height, x : x + width]
        slab[z % len(slab)] = noisy.clip(0, 65535)
        if (z + 1) % len(slab) == 0:
            store[z + 1 - len(slab) : z + 1] = slab
    part = store[IN_MEMORY]
    bench.denoise(part[:16, :128, :128], preset="best")
    with bench.cluster() as client:
        raced = bench.race(
            {
                "store": partial(bench.denoise_file, path, client=client, preset="best"),
                "memory": partial(bench.denoise, part, workers=2, preset="best"),
            }
        )
        peak = max(client.run(peak_bytes).values())
    (seconds, result), (in_memory, _) = raced.values()
    notes = zarr.open_array(result, mode="r").attrs["mgtiles"]["report"]["notes"]
    assert any("3-D, along" in note for note in notes), notes
    rate, ideal = seconds / store.size * 1e9, in_memory / part.size * 1e9
    row = [
        f"{seconds:.0f}",
        f"{rate:.1f}",
        f"{ideal:.1f}",
        f"{ideal / rate:.0%}",
        f"{peak / 1e6:.0f}",
    ]
    return table(["s", "ns per voxel", "in memory", "share of that rate", "MB per worker"], [row])
