"""A source or a scratch folder that is damaged, restored, changed or lost never gives a mixture."""

import os
import shutil

import numpy as np
import pytest
import tifffile
import zarr

import mgtiles
from mgtiles.denoising.task import TileTask
from mgtiles.runtime import tasks
from mgtiles.runtime.dask_workers import DaskWorkers
from tests.images import noisy_counts, save
from tests.jobs.sources import pixels, save_dataset

IMAGE = noisy_counts(96, 256)
OPTIONS = {"tile": 32, "chunks": 32, "workers": 1}
ROUNDS = {"tile": 64, "chunks": 32, "strength": 4, "levels": 1, "tol": 1e-5, "workers": 1}


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.zarr", IMAGE, (32, 32))


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def solved(monkeypatch):
    """Lists the tiles that are solved, and calls what `before` holds for the nth."""

    class Solved(list):
        before = {}  # noqa: RUF012

    tiles, solve = Solved(), TileTask.__call__

    def watched(task, index):
        tiles.before.pop(len(tiles), lambda: None)()
        stats = solve(task, index)
        tiles.append(index)
        return stats

    monkeypatch.setattr(TileTask, "__call__", watched)
    monkeypatch.setattr(tasks, "RETRY_PAUSES", ())
    return tiles


def undisturbed(source, **options):
    mgtiles.denoise_file(source, source.parent / "undisturbed.zarr", **options)
    return pixels(source.parent / "undisturbed.zarr")


def stop_at_damage(source, target, file, solved, after=3, **options):
    """Run a job whose `file` is cut short on the way, and restore that file."""
    good = file.read_bytes()
    solved.before = {after: lambda: file.write_bytes(good[: len(good) * 3 // 4])}
    with pytest.raises(OSError, match=r"truncated or corrupt|has changed"):
        mgtiles.denoise_file(source, target, **options)
    file.write_bytes(good)


@pytest.mark.parametrize("kind", ["array", "copied anew", "dataset", "tiff", "rounds"])
def test_a_restored_source_keeps_the_finished_tiles(kind, source, target, solved):
    file, options = source / "c/2/7", ROUNDS if kind == "rounds" else OPTIONS
    if kind == "dataset":
        source = save_dataset(source.with_name("two.zarr"), a=IMAGE[:32], b=IMAGE[:32, ::-1])
        file = source / "b/c/0/7"
    if kind == "tiff":
        source = file = source.with_name("in.tif")
        tifffile.imwrite(source, IMAGE, tile=(32, 32), compression="zlib")
    expected, needed = undisturbed(source, **options), len(solved)
    solved.clear()
    stop_at_damage(source, target, file, solved, 3 if kind in ("array", "tiff") else 9, **options)
    if kind == "copied anew":
        source.rename(source.with_name("old"))
        shutil.copytree(source.with_name("old"), source, copy_function=shutil.copy)
    with pytest.raises(FileExistsError, match="holds an unfinished job"):
        mgtiles.denoise_file(source, target, **options)
    mgtiles.denoise_file(source, target, resume=True, **options)
    assert pixels(target) == expected
    assert len(solved) <= needed + 3  # those that ran in one batch with the failure are recorded
    assert mgtiles.denoise_file(source, target, resume=True, **options).converged


@pytest.mark.parametrize("options", [OPTIONS, ROUNDS], ids=["tiles", "a finished round"])
def test_a_source_that_is_restored_with_other_pixels_is_refused(options, source, target, solved):
    stop_at_damage(source, target, source / "c/2/7", solved, 9, **options)
    zarr.open_array(source)[3, 3] = IMAGE[3, 3] + 1
    with pytest.raises(ValueError, match=r"the source has changed at \[0:\d+, 0:\d+\]"):
        mgtiles.denoise_file(source, target, resume=True, **options)
    zarr.open_array(source)[3, 3] = IMAGE[3, 3]
    mgtiles.denoise_file(source, target, resume=True, **options)
    assert pixels(target) == undisturbed(source, **options)


def test_a_change_that_only_a_tile_has_read_is_noticed(tmp_path, target, solved, monkeypatch):
    source = save(tmp_path / "in.zarr", IMAGE, (32, 32))
    monkeypatch.setattr("mgtiles.runtime.journal.FolderJournal.keep_reads", lambda *_: None)
    stop_at_damage(source, target, source / "c/2/7", solved, **OPTIONS)
    zarr.open_array(source)[3, 3] = IMAGE[3, 3] + 1
    with pytest.raises(ValueError, match="the source has changed at"):
        mgtiles.denoise_file(source, target, resume=True, **OPTIONS)


def test_a_source_that_is_restored_with_other_metadata_is_refused(source, target, solved):
    stop_at_damage(source, target, source / "c/2/7", solved, **OPTIONS)
    zarr.open_array(source).attrs["scale_factor"] = 2.0
    with pytest.raises(ValueError, match=r"the source has changed \(contents\)"):
        mgtiles.denoise_file(source, target, resume=True, **OPTIONS)


def test_a_source_that_changes_during_the_job_is_not_published(source, target, solved):
    other = save(source.with_name("other.zarr"), IMAGE[::-1], (32, 32))

    def swap():
        source.rename(source.with_name("away"))
        other.rename(source)

    solved.before = {12: swap}
    with pytest.raises(OSError, match="changed while the job ran, so nothing was published"):
        mgtiles.denoise_file(source, target, **OPTIONS)
    with pytest.raises(ValueError, match="the source has changed at"):
        mgtiles.denoise_file(source, target, resume=True, **OPTIONS)
    source.rename(other)
    source.with_name("away").rename(source)  # with its old fingerprint
    with pytest.raises(ValueError, match="the source has changed at"):
        mgtiles.denoise_file(source, target, resume=True, **OPTIONS)
    assert not target.exists()


def test_a_source_that_is_only_touched_loses_no_work(source, target, solved):
    solved.before = {12: lambda: os.utime(source / "c/0/0", (1, 1))}
    with pytest.raises(OSError, match="changed while the job ran"):
        mgtiles.denoise_file(source, target, **OPTIONS)
    mgtiles.denoise_file(source, target, resume=True, **OPTIONS)
    assert len(solved) == 24
    assert pixels(target) == undisturbed(source, **OPTIONS)


@pytest.mark.parametrize(
    "lost", ["in.zarr", "scratch", "scratch/*/*pass-1", "*partial", "*partial/work*/output"]
)
@pytest.mark.parametrize("after", [5, 8, 11])
def test_what_is_lost_during_a_job_fails_it(lost, after, source, target, solved, tmp_path):
    solved.before = {after: lambda: shutil.rmtree(next(tmp_path.glob(lost)))}
    with pytest.raises(OSError, match=r"disappeared|no longer holds|missing"):
        mgtiles.denoise_file(source, target, scratch=tmp_path / "scratch", **ROUNDS)
    assert not target.exists()


def test_a_worker_that_joins_late_is_inspected_too(source, target, client, monkeypatch):
    monkeypatch.setattr(DaskWorkers, "_inspect_each", lambda *_: [None])  # as if others had passed
    monkeypatch.chdir(source.parent)
    with pytest.raises(OSError, match=r"a worker on .*: cannot see /proc/self/cwd"):
        mgtiles.denoise_file("/proc/self/cwd/in.zarr", target, client=client)


def test_a_worker_with_another_file_at_the_same_path_is_refused(client, tmp_path, monkeypatch):
    for folder, image in (("client", IMAGE), ("worker", IMAGE[::-1])):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "in.npy", image)
    before = min(client.run(os.getcwd).values())
    monkeypatch.chdir(tmp_path / "client")
    client.run(os.chdir, tmp_path / "worker")
    try:
        with pytest.raises(OSError, match=r"sees another /proc/self/cwd/in\.npy"):
            mgtiles.denoise_file("/proc/self/cwd/in.npy", tmp_path / "out.zarr", client=client)
    finally:
        client.run(os.chdir, before)
