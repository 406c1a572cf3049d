"""A stall shows on the progress line, and a healthy thread or worker finishes the job."""

import os
import signal
import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest

import mgtiles
from mgtiles.denoising import schedule
from mgtiles.denoising.task import TileTask
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.runtime import cluster_view, console, dask_calls, dispatch, progress
from tests.images import noisy_counts, save
from tests.jobs.sources import pixels, save_dataset
from tests.processes import wait_until

IMAGE = noisy_counts(96, 128)
ONE_ROUND = {"tile": 32, "chunks": 32}
ROUNDS = {"tile": 64, "chunks": 32, "strength": 4, "levels": 1, "tol": 1e-5}


@pytest.fixture(autouse=True)
def impatience(monkeypatch):
    monkeypatch.setattr(dispatch, "LOOK_SECONDS", 0.02)
    monkeypatch.setattr(dispatch, "MENTION_SECONDS", 0.05)
    monkeypatch.setattr(dispatch, "OVERDUE_SECONDS", 0.5)
    monkeypatch.setattr(dispatch, "LARGEST_BATCH", 1)
    monkeypatch.setattr(dispatch, "OVERDUE_FACTOR", 2)
    monkeypatch.setattr(dask_calls, "SLOW_FETCH_SECONDS", 0.3)
    monkeypatch.setattr(cluster_view, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(cluster_view, "SILENT_SECONDS", 1.5)
    monkeypatch.setattr(progress, "UPDATE_SECONDS", 0)
    monkeypatch.setattr(progress, "WAITING_UPDATE_SECONDS", 0)


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.zarr", IMAGE, (32, 32))


class Hang:
    """Makes the first call of a method that `when` picks hang, until `end` lets it finish."""

    def __init__(self, monkeypatch, owner, name, when=lambda *_: True):
        self.go, self.arguments = threading.Event(), None
        method, first = getattr(owner, name), threading.Lock()

        def hanging(*arguments):
            if not (when(*arguments) and first.acquire(blocking=False)):
                return method(*arguments)
            self.arguments, self._thread = arguments, threading.current_thread()
            self.go.wait()
            return method(*arguments)

        monkeypatch.setattr(owner, name, hanging)

    def end(self):
        self.go.set()
        self._thread.join(60)
        assert not self._thread.is_alive()


def undisturbed(source, name="out.zarr", **options):
    target = source.parent / "undisturbed" / name
    mgtiles.denoise_file(source, target, **options)
    return pixels(target)


@pytest.mark.parametrize(
    ("owner", "method", "when", "line"),
    [
        (ZarrRaster, "read", lambda *_: True, "sample-noise: waiting for task 0"),
        (
            TileTask,
            "__call__",
            lambda _, n: n == 5,
            "5/12 tiles, waiting for tile 5 [32:64, 32:64]",
        ),
        (ZarrRaster, "write", lambda _, box, __: box[0].start == 64, "waiting for tile 8"),
    ],
    ids=["sampling", "a tile", "a write"],
)
def test_a_stuck_thread_is_overtaken_and_leaves_nothing_when_it_wakes(
    owner, method, when, line, source, tmp_path, monkeypatch
):
    expected, lines = undisturbed(source, **ONE_ROUND), []
    hang, target = Hang(monkeypatch, owner, method, when), tmp_path / "out" / "out.zarr"
    mgtiles.denoise_file(source, target, workers=1, progress=lines.append, **ONE_ROUND)
    assert sum(line in str(shown) for shown in lines) > 1
    hang.end()
    assert pixels(target) == expected
    assert list(target.parent.iterdir()) == [target]


def test_a_twin_that_wakes_after_its_state_is_discarded_does_no_harm(source, tmp_path, monkeypatch):
    expected = undisturbed(source, **ROUNDS)
    hang = Hang(monkeypatch, TileTask, "__call__", lambda task, n: task.state and n == 1)

    def wake(shown):
        if shown.round == 2:  # it read the first round's state, and wrote what the next will read
            hang.end()

    report = mgtiles.denoise_file(source, tmp_path / "out.zarr", callback=wake, **ROUNDS)
    assert report.rounds >= 2
    assert pixels(tmp_path / "out.zarr") == expected


@pytest.mark.parametrize(
    ("images", "name", "killed"),
    [(1, "out.zarr", False), (1, "out.zarr", True), (1, "out.tif", False), (2, "out.zarr", False)],
)
def test_a_twin_cannot_overwrite_what_a_later_pass_wrote(
    images, name, killed, source, tmp_path, monkeypatch
):
    if images > 1:
        source = save_dataset(tmp_path / "two.zarr", a=IMAGE, b=IMAGE[::-1])
    monkeypatch.setattr(schedule, "should_widen", lambda halo, seam, before: before == np.inf)
    options = {"tile": 64, "workers": 1} | ({"chunks": 32} if name == "out.zarr" else {})
    expected = undisturbed(source, name, **options)
    hang = Hang(monkeypatch, TileTask, "__call__", lambda _, n: n == 0 or name == "out.tif")

    def write_late(_):
        raster = hang.arguments[0].target.raster  # as if it had been paused just after its check
        raster.write(hang.arguments[0].grid.box(0), np.uint16(1))
        if killed:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) if killed else nullcontext():
        mgtiles.denoise_file(source, tmp_path / name, callback=write_late, **options)
    mgtiles.denoise_file(source, tmp_path / name, resume=True, **options)
    hang.end()
    assert pixels(tmp_path / name) == expected


def test_a_stall_in_one_image_of_several_is_named(tmp_path, monkeypatch):
    source = save_dataset(tmp_path / "two.zarr", a=IMAGE, b=IMAGE[::-1])
    monkeypatch.setattr(dispatch, "OVERDUE_SECONDS", 1000)
    hang, lines = Hang(monkeypatch, TileTask, "__call__", lambda _, n: n == 5), []

    def wake(shown):
        lines.append(str(shown))
        if "tile 5" in lines[-1]:
            hang.go.set()

    mgtiles.denoise_file(source, tmp_path / "out.zarr", workers=1, progress=wake, **ONE_ROUND)
    assert any("images: 0/2 tiles, waiting for a: denoise-round-1, tile 5" in s for s in lines)


def test_the_console_speaks_while_the_jobs_own_thread_is_stuck(monkeypatch, capsys):
    monkeypatch.setattr(console, "QUIET_SECONDS", 0.05)
    monkeypatch.setattr(console, "LOG_SECONDS", 0.05)
    shown = []
    with console.Console():
        wait_until(lambda: shown.append(capsys.readouterr().err) or "".join(shown).count("\n") > 1)
    assert "starting: still busy, or waiting for storage" in "".join(shown)


@pytest.mark.parametrize("when", ["before the job", "in a round"])
def test_a_frozen_worker_is_named_and_overtaken(when, source, client, tmp_path):
    options = ROUNDS | {"tile": 32}
    expected, lines = undisturbed(source, **options), []
    address, pid = min(client.run(os.getpid).items())

    def freeze(shown):
        lines.append(str(shown))
        if shown.stage == "denoise-round-1" and shown.tiles_done == 1:
            os.kill(pid, signal.SIGSTOP)

    target = tmp_path / "out" / "out.zarr"
    try:
        if when == "before the job":
            os.kill(pid, signal.SIGSTOP)
        mgtiles.denoise_file(source, target, client=client, progress=freeze, **options)
    finally:
        os.kill(pid, signal.SIGCONT)
    assert any("waiting for" in line and address in line for line in lines)
    assert client.submit(time.time, workers=[address], pure=False).result()  # after any twin
    assert pixels(target) == expected
    assert list(target.parent.iterdir()) == [target]


def test_the_loss_of_the_last_worker_is_reported_until_another_joins(source, tmp_path):
    from distributed import Client, LocalCluster

    expected, waits = undisturbed(source, **ONE_ROUND), []

    def lose_and_replace(shown):
        if shown.stage == "denoise-round-1" and shown.tiles_done == 1 and not shown.waiting_for:
            cluster.scale(0)
            wait_until(lambda: not cluster.workers)
        if "a worker to join" in str(shown):
            waits.append(str(shown))
            if len(waits) == 3:
                cluster.scale(1)

    local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", protocol="tcp", **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        options = {"client": client, "progress": lose_and_replace, **ONE_ROUND}
        mgtiles.denoise_file(source, tmp_path / "out.zarr", **options)
    assert len(waits) >= 3
    assert pixels(tmp_path / "out.zarr") == expected
