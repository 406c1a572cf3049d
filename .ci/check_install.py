"""Check an installed mgtiles, with no extras, against the checkout named by the argument."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr
from PIL import Image

import mgtiles

checkout, installed = Path(sys.argv[1]) / "mgtiles", Path(mgtiles.__file__).parent
assert checkout != installed
for pattern in ("*.py", "*.cu", "*.cuh", "py.typed"):
    wanted = {path.relative_to(checkout) for path in checkout.rglob(pattern)}
    assert wanted
    assert wanted == {path.relative_to(installed) for path in installed.rglob(pattern)}, pattern

command = Path(sys.executable).with_name("mgtiles")
noisy = np.random.default_rng(0).normal(1000, 50, (700, 900)).astype(np.uint16)
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    zarr.save(folder / "in.zarr", noisy)
    tifffile.imwrite(folder / "in.tif", noisy, compression="lzw")
    Image.fromarray(noisy).save(folder / "in.png")
    sources = ["in.zarr", "in.tif", "in.png"]
    subprocess.run([command, "denoise", *sources, "out/", "--workers=2"], cwd=folder, check=True)
    out = folder / "out"
    for clean in (
        zarr.load(out / "in.zarr"),
        tifffile.imread(out / "in.tif"),
        Image.open(out / "in.png"),
    ):
        assert np.std(np.asarray(clean)) < 10
    preview = subprocess.run(
        [command, "preview", "in.png", "look.png"], cwd=folder, capture_output=True, text=True
    )
    assert 'pip install "matplotlib' in preview.stderr, preview.stderr
print(f"mgtiles {mgtiles.__version__} works as installed")
