"""`make demo`: denoise a large Zarr mosaic on a local Dask cluster, and draw before and after."""

import shutil
import subprocess
import sys
from pathlib import Path

import zarr
from matplotlib.figure import Figure

from benchmarks import mosaic

SIDE = 8192
FOLDER = Path("demo-output")
DETAIL = (slice(40, 330), slice(150, 800))  # it spans two photographs, and a cut between blocks


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    noisy, clean = FOLDER / "noisy.zarr", FOLDER / "clean.zarr"
    print(f"writing a noisy mosaic of {SIDE} x {SIDE} to {noisy}", flush=True)
    mosaic.write(noisy, SIDE)
    words = ["mgtiles", "denoise", str(noisy), str(clean), "--preset", "best", "--workers", "2"]
    print("$", *words, flush=True)
    subprocess.run([sys.executable, "-m", *words], check=True)

    stores = [zarr.open_array(path, mode="r") for path in (noisy, clean)]
    before, after = (mosaic.psnr(store, SIDE) for store in stores)
    print(f"PSNR {before:.2f} dB before, {after:.2f} dB after: {after - before:.2f} dB gained")
    figure = Figure(figsize=(13.2, 3.3), layout="constrained")
    titles = (f"before: {before:.1f} dB", f"after, with --preset best: {after:.1f} dB")
    for plot, store, title in zip(figure.subplots(1, 2), stores, titles, strict=True):
        grey = (store[DETAIL] - float(mosaic.DARK)) / mosaic.COUNTS
        plot.imshow(grey, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
        plot.set(title=title, xticks=[], yticks=[])
    figure.savefig(FOLDER / "before-after.png", dpi=100)
    print(f"wrote {FOLDER / 'before-after.png'}")


if __name__ == "__main__":
    main()
