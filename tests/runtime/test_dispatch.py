"""Batches, their order, their overlap and their failures, with stand-in tasks."""

import threading
import time
import traceback
from contextlib import ExitStack

import pytest

from mgtiles.errors import DamagedFileError, InputError, RefusalError, UnsupportedError
from mgtiles.io import parse_location
from mgtiles.runtime import dispatch, overlap
from mgtiles.runtime.context import open_context, open_workers
from mgtiles.runtime.tasks import Stage
from mgtiles.settings import Execution
from tests.processes import wait_until


def run(workers, stage):
    return dispatch.Dispatcher(workers, stage, lambda _: None).results()


def test_quick_tasks_share_batches_that_shrink_towards_the_end(monkeypatch):
    batches, call = [], Stage.__call__
    monkeypatch.setattr(Stage, "__call__", lambda stage, n: batches.append(n) or call(stage, n))
    with open_workers(None, 4) as workers:
        assert list(run(workers, Stage("quick", str, 5000))) == [*map(str, range(5000))]
    sizes = [len(batch) for batch in sorted(batches, key=lambda batch: batch.start)]
    assert max(sizes) == dispatch.LARGEST_BATCH
    assert sizes[-8:] == [1] * 8
    assert len(sizes) < 500


def test_a_large_cluster_starts_on_unequal_batches_so_as_not_to_answer_at_once(monkeypatch):
    monkeypatch.setattr(dispatch, "BATCH_SECONDS_PER_THREAD", 1)  # eight threads stand for 800
    first, call, all_busy = [], Stage.__call__, threading.Event()

    def held(stage, indices):
        if not all_busy.is_set():
            first.append(len(indices))
            if len(first) == 8:
                all_busy.set()
        assert all_busy.wait(60)
        return call(stage, indices)

    monkeypatch.setattr(Stage, "__call__", held)
    with open_workers(None, 8) as workers:
        assert list(run(workers, Stage("many", int, 999))) == [*range(999)]
    assert sorted(first) == [1, 1, 2, 2, 3, 3, 4, 4]


def test_others_get_only_so_far_past_a_straggler(monkeypatch):
    monkeypatch.setattr(dispatch, "LARGEST_BATCH", 1)
    monkeypatch.setattr(dispatch, "LOOK_SECONDS", 0.01)
    monkeypatch.setattr(dispatch, "MENTION_SECONDS", 0.3)
    begun, go, seen = [], threading.Event(), []

    def task(index):
        begun.append(index)
        return index or go.wait()

    def waiting(_):
        if len(begun) > dispatch.BATCHES_AHEAD and not go.is_set():
            seen.append(len(begun))
            go.set()

    with open_workers(None, 2) as workers:
        assert (
            len(list(dispatch.Dispatcher(workers, Stage("", task, 999), waiting).results())) == 999
        )
    assert seen[0] <= dispatch.BATCHES_AHEAD + 3 * 2 * dispatch.BATCHES_PER_THREAD


@pytest.mark.parametrize(("in_memory", "count", "inline"), [(1, 1, 1), (1, 2, 0), (0, 1, 0)])
def test_only_a_lone_task_in_memory_runs_inline(in_memory, count, inline):
    with open_context(Execution(workers=2), in_memory=in_memory) as context:
        threads = context.run_unrecorded("which", lambda _: threading.get_ident(), count)
    assert (threads[0] == threading.get_ident()) == inline


class Phases:
    """What the tasks of one process are doing. Reads wait until several are under way."""

    reading, computing, most = 0, 0, (0, 0)
    lock = threading.Lock()

    @classmethod
    def change(cls, reading, computing):
        with cls.lock:
            cls.reading, cls.computing = cls.reading + reading, cls.computing + computing
            cls.most = max(cls.most[0], cls.reading), max(cls.most[1], cls.computing)

    @classmethod
    def task(cls, _):
        with overlap.reading():
            cls.change(1, 0)
            wait_until(lambda: cls.most[0] >= 3)
            cls.change(-1, 0)
        cls.change(0, 1)
        time.sleep(0.01)
        cls.change(0, -1)


@pytest.mark.parametrize("on_dask", [False, True])
def test_one_thread_reads_for_several_tasks_and_computes_for_one(on_dask, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(Phases, "most", (0, 0))
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with ExitStack() as stack:
        client = stack.enter_context(Client(set_as_default=False, **local)) if on_dask else None
        workers = stack.enter_context(open_workers(client, 1))
        assert len(list(run(workers, Stage("overlap", Phases.task, 12, depth=3)))) == 12
    assert Phases.most == (3, 1)


@pytest.mark.parametrize("on_dask", [False, True])
@pytest.mark.parametrize(
    ("raised", "seen"),
    [
        (InputError, InputError),
        (UnsupportedError, UnsupportedError),
        (DamagedFileError, DamagedFileError),
        (ValueError, ValueError),
        (KeyError, RuntimeError),
    ],
)
def test_a_failure_keeps_its_kind_and_its_traceback(raised, seen, on_dask, request):
    def faulty_task(_):
        raise raised("the cause")

    client = request.getfixturevalue("client") if on_dask else None
    with open_context(Execution(), client=client) as context, pytest.raises(seen) as caught:
        context.run_unrecorded("a-stage", faulty_task)
    assert type(caught.value) is seen
    assert isinstance(caught.value, RefusalError) == issubclass(raised, RefusalError)
    assert str(caught.value).startswith("a-stage, task 0: ")
    assert "in faulty_task" in "".join(traceback.format_exception(caught.value.__cause__))


def test_a_workers_traceback_holds_no_credentials(client):
    secret = "hunter" + "2222"
    location = parse_location(f"https://me:{secret}@127.0.0.1/a.zarr")

    def quoting_task(_):
        try:
            raise OSError(f"a library quotes {secret}")
        except OSError as error:
            raise InputError(f"cannot use {location}") from error

    with open_context(Execution(), client=client) as context, pytest.raises(InputError) as caught:
        context.run_unrecorded("a-stage", quoting_task)
    shown = "".join(traceback.format_exception(caught.value))
    assert "in quoting_task" in shown
    assert secret not in shown


def test_each_worker_answers_for_itself(client):
    def answer():
        from distributed import Worker

        if any(worker.name == 0 for worker in Worker._instances):
            raise InputError("not here")
        return 7

    with open_workers(client, None) as workers:
        assert sorted(map(str, workers.run_on_each(answer, 60).values())) == ["7", "not here"]
