"""What a dry run predicts, beside what the job then takes."""

import json
import statistics
import subprocess
import sys
import time
from typing import Any

import numpy as np
import tifffile
import zarr
from PIL import Image
from skimage import data

from benchmarks.page import table
from benchmarks.speed.timing import Bench

JOBS = {
    "512 x 512, PNG": "small.png out.png",
    "2048 x 2048, PNG": "large.png out.png",
    "2048 x 2048, TIFF, best": "plane.tif out.tif --preset best",
    "2048 x 2048, TIFF, on 2 processes": "plane.tif out.tif --workers 2",
    "64 x 256 x 256, Zarr, best": "volume.zarr out.zarr --preset best",
    "8192 x 8192, Zarr": "mosaic.zarr out.zarr",
    "20 TIFFs of 512 x 512": " ".join(f"frame-{number}.tif" for number in range(20)) + " out/",
}


def run(bench: Bench) -> str:
    _write_sources(bench)

    def command(words: str) -> tuple[float, Any]:
        line = [sys.executable, "-m", "mgtiles", "denoise", *words.split()]
        line += ["--overwrite", "--json", "--device", bench.device]
        began = time.perf_counter()
        done = subprocess.run(line, cwd=bench.folder, capture_output=True, check=True)
        return time.perf_counter() - began, json.loads(done.stdout)

    command("volume.zarr out.zarr --preset best")  # so that no kernel is left to compile
    rows = []
    for name, words in JOBS.items():
        runs = []
        for _ in range(bench.repeats):
            _, found = command(f"{words} --dry-run")
            whole, report = command(words)
            jobs = sum(part["seconds"] for part in report.get("done", {"": report}).values())
            runs.append((found.get("total", found)["seconds"], jobs, whole))
        rows.append([name, *(f"{statistics.median(each):.2f}" for each in zip(*runs, strict=True))])
    return table(["Job", "predicted, s", "in the report, s", "the whole command, s"], rows)


def _write_sources(bench: Bench) -> None:
    folder, random = bench.folder, np.random.default_rng(0)

    def noisy(clean: np.ndarray) -> np.ndarray:
        return (clean * 10.0 + 2000 + random.normal(0, 200, clean.shape)).astype(np.uint16)

    plane = noisy(np.tile(data.camera(), (4, 4)))
    for name, side in (("small.png", 512), ("large.png", 2048)):
        Image.fromarray((plane[:side, :side] // 24).astype(np.uint8)).save(folder / name)
    tifffile.imwrite(folder / "plane.tif", plane)
    for number in range(20):
        tifffile.imwrite(folder / f"frame-{number}.tif", noisy(data.camera()))
    volume = noisy(np.stack([data.camera()[z : z + 256, :256] for z in range(64)]))
    zarr.create_array(folder / "volume.zarr", data=volume, chunks=(32, 128, 128))
    zarr.create_array(folder / "mosaic.zarr", data=np.tile(plane, (4, 4)), chunks=(1024, 1024))
