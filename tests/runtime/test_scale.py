"""Memory, against what was projected and against the number of tiles."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import zarr

import mgtiles
from mgtiles.runtime import dispatch, progress
from tests.images import noisy_counts, save
from tests.processes import MGTILES, peak_memory

pytestmark = pytest.mark.filterwarnings("ignore::mgtiles.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--tol=0", "--max-cycles=34"]], ids=["one round", "state"])
def test_the_projected_memory_bounds_the_measured_peak(flags, tmp_path):
    source = save(tmp_path / "in.zarr", np.tile(noisy_counts(1024, 1024), (8, 8)), (1024, 1024))
    command = [
        *MGTILES,
        "denoise",
        source,
        tmp_path / "out.zarr",
        "--tile=4096",
        "--workers=1",
        *flags,
    ]
    dry_run = subprocess.run([*command, "--dry-run", "--json"], capture_output=True, check=True)
    projected = json.loads(dry_run.stdout)["memory_per_worker"]
    _, worker = peak_memory(command)
    assert worker <= projected <= min(1.6 * worker, 1e9)


@pytest.fixture
def quick_folder():
    """In memory where there is room: a disk can take many minutes over 100,000 files."""
    roomy = Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free > 2**30
    with tempfile.TemporaryDirectory(dir="/dev/shm" if roomy else None) as name:
        yield Path(name)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_ten_times_the_tiles_take_no_more_memory(quick_folder):
    peaks = []
    for rows in (100, 1000):
        source = quick_folder / f"{rows}.zarr"
        zarr.create_array(source, shape=(rows * 16, 1600), dtype="u1", chunks=(16, 16))
        flags = ["--tile=16", "--chunks=16", "--sigma=1", "--workers=2"]
        # The command's own process holds both the client and the scheduler.
        peaks.append(peak_memory([*MGTILES, "denoise", source, f"{source}.out.zarr", *flags])[0])
    assert peaks[1] < 1.15 * peaks[0]


def test_the_scheduler_sees_few_tasks_at_a_time(client, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "UPDATE_SECONDS", 0.02)  # or a fast machine is never sampled
    seen = []

    def count_tasks(_):
        seen.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    source = save(tmp_path / "in.zarr", noisy_counts(160, 320), (16, 16))
    mgtiles.denoise_file(
        source, tmp_path / "out.zarr", tile=16, chunks=16, client=client, progress=count_tasks
    )
    assert 0 < max(seen) <= 4 * dispatch.BATCHES_PER_THREAD


def test_a_job_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    huge = zarr.create_array(
        tmp_path / "in.zarr", shape=(2**20, 2**20), dtype="u2", chunks=(512, 512)
    )
    huge[:512, :512] = noisy_counts(512, 512)
    with pytest.raises(ValueError, match=r"tiles of 524288 x 524288 need .* TB for each thread"):
        mgtiles.denoise_file(tmp_path / "in.zarr", tmp_path / "out.zarr", tile=2**19)
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_an_output_with_no_room_is_refused_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr("mgtiles.io.storage.local.LocalPath.free_bytes", lambda _: 10_000)
    source = save(tmp_path / "in.zarr", noisy_counts())
    with pytest.raises(
        OSError, match="the output needs 96 kB before compression, and its disk has 10 kB"
    ):
        mgtiles.denoise_file(source, tmp_path / "out.zarr")
    assert list(tmp_path.iterdir()) == [source]
