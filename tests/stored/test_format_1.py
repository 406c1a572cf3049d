"""What the first release stored. Never write these samples again: add a folder for a new format."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mgtiles
from mgtiles.cli import main
from mgtiles.denoising.task import TileTask
from tests.images import load

OPTIONS = {"tile": 16, "tol": 0, "max_cycles": 40, "resume": True}


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """The tiles that are solved from here on, in a copy of the samples."""
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    os.utime("noisy.npy", ns=(10**18, 10**18))  # its time is in the fingerprint, and not in git
    tiles, solve = [], TileTask.__call__
    monkeypatch.setattr(TileTask, "__call__", lambda task, n: tiles.append(n) or solve(task, n))
    return tiles


@pytest.mark.parametrize("name", ["done.zarr", "done.tif", "done.png", "done.npy"])
def test_a_record_is_read(name, solved):
    chunks = 16 if name.endswith(".zarr") else None
    report = mgtiles.denoise_file("noisy.npy", name, chunks=chunks, **OPTIONS)
    assert (solved, report.cycles, report.rounds, report.device) == ([], 40, 2, "cpu")
    assert len(report.energies) == 40


@pytest.mark.filterwarnings("ignore::mgtiles.ConvergenceWarning")
def test_a_checkpoint_is_finished_from_its_state(solved):
    report = mgtiles.denoise_file("noisy.npy", "stopped.zarr", chunks=16, **OPTIONS)
    assert (solved, report.cycles) == ([1], 40)
    assert np.abs(load("stopped.zarr").astype(int) - load("done.zarr")).max() <= 1


@pytest.mark.parametrize(
    ("name", "source", "side"), [("ct", "sinogram", 32), ("mri", "kspace", 16)]
)
def test_a_killed_reconstruction_is_finished(name, source, side, tmp_path, monkeypatch):
    shutil.copytree(
        Path(__file__).with_name("format-1-reconstruction"), tmp_path, dirs_exist_ok=True
    )
    monkeypatch.chdir(tmp_path)
    os.utime(f"{source}.npy", ns=(10**18, 10**18))
    (kept,) = tmp_path.glob(f"{name}-killed*/work*/output/*/c/0/0/0")
    os.utime(kept, (1, 1))
    for target in (f"{name}-done.zarr", f"{name}-killed.zarr"):
        flags = [f"--chunks=1,{side},{side}", "--max-cycles=10", "--resume"]
        assert main([name, f"{source}.npy", target, *flags]) == 0
    assert Path(f"{name}-killed.zarr/c/0/0/0").stat().st_mtime == 1
    np.testing.assert_allclose(load(f"{name}-killed.zarr"), load(f"{name}-done.zarr"), atol=1e-4)
