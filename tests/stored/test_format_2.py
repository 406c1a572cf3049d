"""A checkpoint of format 2. Never write these samples again: add a folder for a new format."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mgtiles
from mgtiles.denoising.task import TileTask
from tests.images import load

OPTIONS = {"preset": "best", "refine": "3d", "tile": 16, "chunks": (8, 16, 16), "resume": True}


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """The tiles that are solved from here on, in a copy of the samples."""
    shutil.copytree(Path(__file__).with_name("format-2"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    os.utime("noisy.npy", ns=(10**18, 10**18))  # its time is in the fingerprint, and not in git
    tiles, solve = [], TileTask.__call__
    monkeypatch.setattr(TileTask, "__call__", lambda task, n: tiles.append(n) or solve(task, n))
    return tiles


def test_a_record_is_read(solved):
    report = mgtiles.denoise_file("noisy.npy", "done.zarr", **OPTIONS)
    assert (solved, report.cycles) == ([], 8)
    assert "refined in 3-D, along Z" in report.notes


def test_a_checkpoint_is_finished_with_its_noise_model_and_its_filter(solved):
    report = mgtiles.denoise_file("noisy.npy", "stopped.zarr", **OPTIONS)
    assert (solved, report.cycles) == ([1], 8)
    assert np.abs(load("stopped.zarr").astype(int) - load("done.zarr")).max() <= 1
