"""Zarr to Zarr, on a running cluster of two workers."""

import json
import resource
import shutil
import sys
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
import zarr
from skimage.restoration import denoise_tv_chambolle

from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles.arrays.boxes import whole
from mgtiles.io import parse_location
from mgtiles.io.formats.zarr.raster import ZarrRaster

SCORED = 4096  # side of the corner whose PSNR is given


def _score(path: Path) -> str:
    return f"{mosaic.psnr(zarr.open_array(path, mode='r'), SCORED):.2f}"


def _chambolle(block: Any) -> Any:
    clean = denoise_tv_chambolle(block.astype(np.float32), weight=15 * mosaic.COUNTS)
    return np.rint(clean).clip(0, 65535).astype(np.uint16)


def against_map_overlap(bench: Bench) -> str:
    source, theirs = mosaic.write(bench.folder / "in.zarr", 8192), bench.folder / "theirs.zarr"

    def overlap(client: Any) -> Path:
        shutil.rmtree(theirs, ignore_errors=True)
        clean = da.from_zarr(source).map_overlap(_chambolle, 16, boundary="none", dtype=np.uint16)
        client.compute(clean.to_zarr(theirs, compute=False)).result()
        return theirs

    with bench.cluster() as client:
        raced = bench.race(
            {
                "ours": partial(bench.denoise_file, source, client=client),
                "theirs": partial(overlap, client),
            }
        )
    (ours, result), (seconds, _) = raced.values()
    rows = [
        ["mgtiles", _score(result), f"{ours:.2f}", ""],
        [
            "Chambolle through `map_overlap`",
            _score(theirs),
            f"{seconds:.2f}",
            f"{seconds / ours:.1f} x",
        ],
    ]
    return table(["", "PSNR, dB", "s", "our lead"], rows)


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory at the fork too
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def out_of_core(bench: Bench) -> str:
    in_memory = mosaic.in_memory(8192)
    bench.warm_up()
    rows = []
    for side in (10_240, 32_768):
        source = mosaic.write(bench.folder / f"{side}.zarr", side)
        with bench.cluster() as client:
            raced = bench.race(
                {
                    "store": partial(bench.denoise_file, source, client=client),
                    "memory": partial(bench.denoise, in_memory, workers=2),
                }
            )
            peak = max(client.run(peak_bytes).values())
        seconds, result = raced["store"]
        rate, ideal = seconds / side**2 * 1e9, raced["memory"][0] / in_memory.size * 1e9
        figures = f"{seconds:.1f}", f"{rate:.1f}", f"{ideal:.1f}", f"{ideal / rate:.0%}"
        rows.append([f"{side:,} x {side:,}", _score(result), *figures, f"{peak / 1e6:.0f}"])
    header = [
        "",
        "PSNR, dB",
        "s",
        "ns per pixel",
        "in memory",
        "share of that rate",
        "MB per worker",
    ]
    return table(header, rows)


def awkward_chunks(bench: Bench) -> str:
    side = 16384
    image = mosaic.in_memory(side)
    volume = image.reshape(8, 2048, 8, 2048).swapaxes(1, 2).reshape(64, 2048, 2048)
    deflate = {"compression": "zlib", "compressionargs": {"level": 1}}

    def store(name: str, values: Any, chunks: tuple[int, ...]) -> Path:
        path = bench.folder / f"{name}.zarr"
        array = zarr.create_array(path, shape=values.shape, dtype=values.dtype, chunks=chunks)
        # zarr-python would take a quarter of an hour over the smallest chunks.
        ZarrRaster.of(parse_location(path), json.loads((path / "zarr.json").read_text())).write(
            whole(array.shape), values
        )
        return path

    tifffile.imwrite(bench.folder / "rows.tif", image, rowsperstrip=1, **deflate)
    sources = {
        "1024 x 1024": store("good", image, (1024, 1024)),
        "one giant chunk": store("giant", image, image.shape),
        "one-row strips": store("rows", image, (1, side)),
        "32 x 32": store("tiny", image, (32, 32)),
        "64 x 64 x 64, of 64 x 2048 x 2048": store("deep", volume, (64, 64, 64)),
        "TIFF, one-row Deflate strips": bench.folder / "rows.tif",
    }
    with bench.cluster() as client:
        job = partial(bench.denoise_file, client=client)
        raced = bench.race({name: partial(job, path) for name, path in sources.items()})
    good = raced["1024 x 1024"][0]
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / good:.2f} x"] for name, (seconds, _) in raced.items()
    ]
    return table(["source chunks", "s", "against the first"], rows)
