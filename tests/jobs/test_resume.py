import errno
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import zarr

import mgtiles
from mgtiles import io
from mgtiles.denoising import schedule
from mgtiles.denoising.task import TileTask
from mgtiles.io.storage.local import LocalPath
from mgtiles.runtime import dispatch, lease, tasks
from mgtiles.runtime.journal import FolderJournal
from tests.images import load, noisy_counts, save
from tests.jobs.sources import pixels, save_pyramid

IMAGE = noisy_counts(96, 128)
ONE_ROUND = {"tile": 64, "chunks": 32}
ROUNDS = ONE_ROUND | {"strength": 4, "levels": 1, "tol": 1e-5}


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.zarr", IMAGE, (32, 32))


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def tiles(monkeypatch):
    """Lists the tiles that are solved, and raises what `faults` holds for the nth."""
    solve = TileTask.__call__

    class Tiles(list):
        faults = {}  # noqa: RUF012

    solved = Tiles()

    def watched(task, index):
        solved.append(index)
        if fault := solved.faults.get(len(solved)):
            raise fault
        return solve(task, index)

    monkeypatch.setattr(TileTask, "__call__", watched)
    monkeypatch.setattr(tasks, "RETRY_PAUSES", (0, 0))
    monkeypatch.setattr(dispatch, "BATCHES_PER_THREAD", 1)
    return solved


@pytest.fixture
def stopped(source, target, tiles):
    """A job whose disk filled at the third of its four tiles."""
    tiles.faults = {3: OSError(errno.ENOSPC, "No space left on device")}
    with pytest.raises(OSError, match=r"denoise-round-1, tile 2 \[64:96, 0:64\].*No space left"):
        mgtiles.denoise_file(source, target, workers=1, **ONE_ROUND)
    assert tiles == [0, 1, 2]
    tiles.faults = {}
    tiles.clear()


def undisturbed(source, **options):
    mgtiles.denoise_file(source, source.parent / "undisturbed.zarr", **options)
    return load(source.parent / "undisturbed.zarr")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "name", "options", "stride"),
    [
        ("pyramid", "out.zarr", ONE_ROUND, 9),
        slow("pyramid", "out.zarr", ONE_ROUND | {"overwrite": True}, 1),
        slow("array", "out.zarr", ROUNDS | {"shards": 64}, 3),
        slow("rows", "out.zarr", {"tile": 8, "chunks": 8, "halo": 40}, 41),
        slow("array", "out.tif", {"overwrite": True}, 1),
        slow("volume", "out.zarr", {"refine": "3d", "tile": 32, "chunks": (4, 32, 32)}, 5),
        slow("volume", "out.zarr", {"preset": "best", "tile": 32, "chunks": (12, 16, 64)}, 7),
    ],
)
def test_a_kill_at_any_step_is_resumed_to_the_same_pixels(kind, name, options, stride, tmp_path):
    source = tmp_path / "in.zarr"
    if kind == "pyramid":
        save_pyramid(source, IMAGE)
    elif kind == "volume":
        save(source, np.stack([noisy_counts(32, 64, seed) for seed in range(12)]), (4, 32, 32))
    else:
        save(source, IMAGE, (1, 128) if kind == "rows" else (32, 32))
    allowed = []
    if options.get("overwrite"):
        mgtiles.denoise_file(source, tmp_path / name, strength=5)
        allowed.append(pixels(tmp_path / name))
    killer = Path(__file__).with_name("killer.py")
    arguments = [tmp_path, str(stride), name, json.dumps(options)]
    subprocess.run([sys.executable, killer, *arguments], check=True)
    expected = pixels(tmp_path / "undisturbed" / name)
    report = io.read_record(io.parse_location(tmp_path / "undisturbed" / name))["report"]
    folders = list(tmp_path.glob("killed-*"))
    assert len(folders) > 8
    for folder in folders:
        if (folder / name).exists():
            assert pixels(folder / name) in [expected, *allowed]
        elif allowed:  # between the two renames
            assert pixels(folder / f"{name}.mgtiles-partial" / "replaced") in allowed
        resumed = mgtiles.denoise_file(source, folder / name, resume=True, workers=2, **options)
        assert pixels(folder / name) == expected
        assert list(resumed.energies) == report["energies"]
        assert [path.name for path in folder.iterdir()] == [name]


def test_only_unfinished_tiles_are_redone(source, target, tiles, stopped):
    assert not target.exists()
    mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    assert sorted(tiles) == [2, 3]
    np.testing.assert_array_equal(load(target), undisturbed(source, **ONE_ROUND))


def test_a_chunk_that_exists_proves_nothing(source, target, stopped):
    (chunks,) = target.parent.glob("*.mgtiles-partial/work-*/output/out.zarr/c")
    (chunks / "2").mkdir()
    (chunks / "2" / "0").write_bytes(b"cut short")
    mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    np.testing.assert_array_equal(load(target), undisturbed(source, **ONE_ROUND))


def test_finished_work_is_not_dropped_unasked(source, target, tiles, stopped):
    with pytest.raises(FileExistsError, match="pass resume to finish it, or overwrite"):
        mgtiles.denoise_file(source, target, **ONE_ROUND)
    with pytest.raises(ValueError, match=r"strength was 1\.0 and is now 2\.0"):
        mgtiles.denoise_file(source, target, resume=True, overwrite=True, strength=2, **ONE_ROUND)
    assert not tiles
    mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    assert len(tiles) == 2


def test_overwrite_without_resume_starts_again(source, target, tiles, stopped):
    mgtiles.denoise_file(source, target, overwrite=True, strength=2, **ONE_ROUND)
    assert len(tiles) == 4


def test_a_changed_source_is_not_resumed(source, target, stopped):
    zarr.open_array(source)[40, 40] = 7
    with pytest.raises(ValueError, match="the source has changed"):
        mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)


def test_an_option_that_a_checkpoint_lacks_has_its_old_meaning(source, target, tiles, stopped):
    (file,) = target.parent.glob("*.mgtiles-partial/checkpoint.json")
    manifest = json.loads(file.read_text())
    del manifest["settings"]["refine"], manifest["settings"]["halo"]
    file.write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="refine was 'off' and is now '2d'; halo was None and is"):
        mgtiles.denoise_file(source, target, resume=True, refine="2d", halo=9, **ONE_ROUND)
    mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    assert len(tiles) == 2


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("nodata", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("is_bare", [False, True], ids=["strict", "as format 1 stored it"])
def test_a_nodata_that_json_lacks_is_stored_and_known_again(nodata, is_bare, target, tiles):
    source = save(target.with_name("in.zarr"), np.where(IMAGE < 2000, nodata, IMAGE), (32, 32))
    options = {"nodata": nodata, "resume": True, "workers": 1, **ONE_ROUND}

    def check_files():
        for file in target.parent.glob("out.zarr*/**/*.json"):
            if "output" not in file.parts:  # whose metadata is a placeholder until the end
                stored = strict(file.read_text())
                record = stored.get("attributes", {}).get("mgtiles", stored)
                if is_bare and "settings" in record:
                    record["settings"]["nodata"] = nodata
                    file.write_text(json.dumps(stored))

    tiles.faults = {3: OSError(errno.ENOSPC, "No space left on device")}
    with pytest.raises(OSError, match="No space"):
        mgtiles.denoise_file(source, target, **options)
    shutil.rmtree(next(target.parent.glob("*/work*/reads")))  # lists, which hold no floats
    check_files()
    report = mgtiles.denoise_file(source, target, **options)
    check_files()
    assert mgtiles.denoise_file(source, target, **options) == report
    assert len(tiles) == 5


def test_steps_and_reports_keep_floats_that_json_lacks(tmp_path):
    folder = LocalPath(str(tmp_path))
    held = lease.Lease(folder, folder)
    journal = FolderJournal(folder, held.token, resumed=True)
    journal.record("step", {"values": [np.inf, "NaN", np.float64(-np.inf)]})
    held.release()
    strict((tmp_path / "steps/step.json").read_text())
    assert journal.recall("step") == {"values": [np.inf, "NaN", -np.inf]}
    report = mgtiles.Report(True, 1, 1, (np.inf,), (1.0,), np.inf, "cpu", 1.0)
    assert mgtiles.Report.from_dict(strict(json.dumps(report.to_dict()))) == report


def test_a_record_that_a_power_cut_tore_is_not_trusted(source, target, tiles, stopped):
    first, second = sorted(target.parent.glob("*.mgtiles-partial/work-*/tasks/*/0/*.npz"))
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:500].ljust(second.stat().st_size, b"\0"))
    mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    assert sorted(tiles) == [0, 1, 2, 3]
    np.testing.assert_array_equal(load(target), undisturbed(source, **ONE_ROUND))


def test_a_newer_checkpoint_is_left_alone(source, target, stopped):
    (manifest,) = target.parent.glob("*.mgtiles-partial/checkpoint.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    assert manifest.exists()


def test_resume_starts_a_new_job_and_leaves_a_finished_one(source, target, tiles):
    first = mgtiles.denoise_file(source, target, resume=True, **ONE_ROUND)
    for overwrite in (False, True):
        again = mgtiles.denoise_file(source, target, resume=True, overwrite=overwrite, **ONE_ROUND)
        assert (again, len(tiles)) == (first, 4)
    with pytest.raises(FileExistsError, match="tile was 64 and is now None"):
        mgtiles.denoise_file(source, target, resume=True)


def test_state_that_is_gone_is_noticed(source, target, tiles, tmp_path):
    tiles.faults = {6: PermissionError(errno.EACCES, "denied")}
    with pytest.raises(OSError, match="round-2"):
        mgtiles.denoise_file(source, target, workers=1, scratch=tmp_path / "scratch", **ROUNDS)
    (tmp_path / "scratch").rename(tmp_path / "away")
    with pytest.raises(FileNotFoundError, match="which is gone"):
        mgtiles.denoise_file(source, target, resume=True, **ROUNDS)
    (tmp_path / "away").rename(tmp_path / "scratch")
    mgtiles.denoise_file(source, target, resume=True, **ROUNDS)
    assert not list((tmp_path / "scratch").iterdir())
    np.testing.assert_array_equal(load(target), undisturbed(source, **ROUNDS))


def test_a_passing_fault_is_retried_and_a_lasting_one_is_not_for_long(source, target, tiles):
    tiles.faults = dict.fromkeys([1, 2, 5, 6, 7], TimeoutError("no answer"))
    with pytest.raises(OSError, match=r"tile 2 .*no answer"):
        mgtiles.denoise_file(source, target, workers=1, **ONE_ROUND)
    assert tiles == [0, 0, 0, 1, 2, 2, 2]


def test_a_failed_overwrite_leaves_the_old_output(source, target, tiles):
    save(target, IMAGE[::-1])
    tiles.faults = {2: MemoryError("out of memory")}
    with pytest.raises(MemoryError):
        mgtiles.denoise_file(source, target, overwrite=True, workers=1, **ONE_ROUND)
    np.testing.assert_array_equal(load(target), IMAGE[::-1])


def test_a_failure_with_nothing_to_resume_leaves_nothing(source, target):
    (source / "c" / "1" / "1").write_bytes(b"not a chunk")
    with pytest.raises(OSError, match="c/1/1"):
        mgtiles.denoise_file(source, target)
    assert list(source.parent.iterdir()) == [source]


def test_a_second_job_is_refused_while_the_first_lives(source, target):
    refusals = []

    def intrude(_):
        for options in ({}, {"resume": True}, {"overwrite": True}):
            with pytest.raises(OSError, match="another job is writing") as raised:
                mgtiles.denoise_file(source, target, **options, **ONE_ROUND)
            refusals.append(raised)

    mgtiles.denoise_file(source, target, callback=intrude, **ONE_ROUND)
    assert len(refusals) == 3
    np.testing.assert_array_equal(load(target), undisturbed(source, **ONE_ROUND))


def test_another_machines_claim_lasts_as_long_as_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lease, "SILENT_SECONDS", 1.0)
    folder, target = LocalPath(str(tmp_path)), LocalPath("/out.zarr")
    first = lease.Lease(folder, target)
    monkeypatch.setattr(lease, "_machine", lambda: "another")
    with pytest.raises(OSError, match="another job is writing"):
        lease.Lease(folder, target)
    first.stop_heartbeat()
    second = lease.Lease(folder, target)
    assert (first.token.holds(), second.token.holds()) == (False, True)
    second.release()


def test_a_dead_jobs_worker_cannot_spoil_the_resumed_job(source, target, monkeypatch):
    solve, go_on, held = TileTask.__call__, threading.Event(), []

    def die_with_a_task_in_hand(task, index):
        if index == 2:
            held.append(task)
            raise PermissionError(errno.EACCES, "the client is gone")
        return solve(task, index)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="client is gone"):
        patch.setattr(TileTask, "__call__", die_with_a_task_in_hand)
        mgtiles.denoise_file(source, target, workers=1, **ONE_ROUND)
    box, rubbish = held[0].grid.box(0), np.ones((64, 64), np.uint16)

    def write_late(_):
        with pytest.raises(PermissionError, match="no longer holds"):
            held[0].target.write(box, rubbish)
        with pytest.raises(OSError, match="disappeared"):  # as if paused just after its check
            held[0].target.raster.write(box, rubbish)
        go_on.set()

    mgtiles.denoise_file(source, target, resume=True, callback=write_late, **ONE_ROUND)
    assert go_on.is_set()
    np.testing.assert_array_equal(load(target), undisturbed(source, **ONE_ROUND))


def test_a_dead_jobs_worker_cannot_spoil_a_repeated_pass_in_scratch(source, tmp_path, monkeypatch):
    monkeypatch.setattr("mgtiles.jobs.files.SMALL_JOB_PIXELS", 0)
    monkeypatch.setattr(schedule, "should_widen", lambda halo, seam, before: before == np.inf)
    solve, held = TileTask.__call__, []

    def die_after_a_task(task, index):
        if held:
            raise PermissionError(errno.EACCES, "the client is gone")
        held.append(task)
        return solve(task, index)

    def write_late(_):
        held[0].target.raster.write(held[0].grid.box(0), np.uint16(1))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="client is gone"):
        patch.setattr(TileTask, "__call__", die_after_a_task)
        mgtiles.denoise_file(source, tmp_path / "out.tif", workers=1, **ONE_ROUND)
    mgtiles.denoise_file(
        source, tmp_path / "out.tif", resume=True, callback=write_late, **ONE_ROUND
    )
    mgtiles.denoise_file(source, tmp_path / "undisturbed.tif", **ONE_ROUND)
    assert pixels(tmp_path / "out.tif") == pixels(tmp_path / "undisturbed.tif")
