"""The cost of the codecs that every Zarr reader has, and our chunk code against zarr-python."""

import json
import statistics
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
import zarr
from numcodecs import Blosc, GZip, Zstd, blosc

from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles.arrays.boxes import whole
from mgtiles.io import parse_location
from mgtiles.io.formats.zarr.layout import array_document
from mgtiles.io.formats.zarr.raster import ZarrRaster

SIDE = 4096
CODECS = {
    "Blosc, LZ4 (ours)": Blosc("lz4", 5, Blosc.SHUFFLE),
    "Blosc, zstd 1": Blosc("zstd", 1, Blosc.SHUFFLE),
    "zstd (Zarr's default)": Zstd(0),
    "gzip 1": GZip(1),
}
LAYOUTS = {
    "1024 x 1024": ((1024, 1024), None),
    "256 x 256": ((256, 256), None),
    "64 x 64": ((64, 64), None),
    "128 x 128, in shards of 1024": ((128, 128), (1024, 1024)),
}


def run(bench: Bench) -> str:
    blosc.use_threads = False
    clean = bench.denoise(mosaic.in_memory(SIDE))
    written = bench.race({name: partial(codec.encode, clean) for name, codec in CODECS.items()})
    read = bench.race({n: partial(codec.decode, written[n][1]) for n, codec in CODECS.items()})
    rows = [
        [
            name,
            *(f"{times[name][0] / clean.size * 1e9:.1f}" for times in (written, read)),
            f"{len(written[name][1]) / clean.nbytes:.0%}",
        ]
        for name in CODECS
    ]
    return table(["", "write, ns per pixel", "read", "size"], rows)


def against_zarr_python(bench: Bench) -> str:
    """Write the image and read a window with its halo, in CPU time, since all cores are busy."""
    blosc.use_threads = False
    image, window = mosaic.in_memory(SIDE), (slice(1000, 3096),) * 2
    rows = []
    for number, (name, layout) in enumerate(LAYOUTS.items()):
        folder = parse_location(bench.folder / str(number))
        document = array_document(3, image.shape, image.dtype, *layout, 0)
        (folder / "zarr.json").write_bytes(json.dumps(document).encode())
        ours, theirs = ZarrRaster.of(folder, document), zarr.open_array(folder.path)
        runners = (
            partial(ours.read, window),
            partial(theirs.__getitem__, window),
            partial(ours.write, whole(image.shape), image),
            partial(theirs.__setitem__, ..., image),
        )
        for writer, reader in ((2, 1), (3, 0)):  # each reads what the other wrote
            runners[writer]()
            np.testing.assert_array_equal(runners[reader](), image[window])
        pixels = (image[window].size,) * 2 + (image.size,) * 2
        seconds = [_cpu_seconds(runner, bench.repeats) for runner in runners]
        rows.append([name, *(f"{s / n * 1e9:.1f}" for s, n in zip(seconds, pixels, strict=True))])
    header = ["chunks", "read, CPU ns per pixel", "zarr-python", "write", "zarr-python"]
    return table(header, rows)


def _cpu_seconds(run: Callable[[], object], repeats: int) -> float:
    return statistics.median(timeit.repeat(run, timer=time.process_time, repeat=repeats, number=1))
