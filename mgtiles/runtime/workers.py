"""What runs a job's tasks: the interface, and the threads of this process."""

from __future__ import annotations

import functools
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

from mgtiles.runtime import limits
from mgtiles.runtime.allocator import reuse_freed_memory
from mgtiles.runtime.inspection import Inspection
from mgtiles.runtime.overlap import Turns
from mgtiles.runtime.tasks import BatchResult, Stage

WORKER_BASE_BYTES = 260e6  # Python, Dask, Numba and the kernels
IDLE_SHARE = 0.1  # of a core; a process that uses less is waiting, not computing
LONGEST_WAIT_AFTER_FAILURE = 15.0  # seconds


@dataclass(frozen=True)
class Capacity:
    threads: int
    memory_per_thread: float  # bytes, on the tightest worker
    gpu_side: int | None  # of the largest tile that every GPU can hold


@dataclass(eq=False)
class Attempt:
    """One run of a batch of tasks."""

    future: Future[BatchResult] = field(default_factory=Future)
    began: float | None = None  # None while it is known to wait in a queue
    overtaken: bool = False  # by another attempt at the same batch
    key: object = None  # Dask's name for it
    worker: str | None = None  # the address of the Dask worker that was last seen with it


@dataclass(frozen=True)
class Whereabouts:
    """What is known of an attempt that has not finished."""

    place: str = ""  # such as "on tcp://node7:4001", for the progress line
    worker_is_lost: bool = False  # silent, or with every thread stuck
    worker_is_idle: bool = False


Work = tuple[Stage, range, Attempt]


class Workers(ABC):
    """Threads of this process, or a cluster."""

    share_memory: bool
    stopped = False
    tasks_that_fit = 1  # in one thread's memory, as `check_memory` last found
    _has_backed_up = False

    @abstractmethod
    def threads(self) -> int:
        """Return how many tasks can run at once now. It may be 0."""

    @abstractmethod
    def inspect(self, inspection: Inspection, waiting: Callable[[str], None]) -> Capacity:
        """Refuse workers that could not do the job. Call `waiting` now and then until they say."""

    @abstractmethod
    def run_on_each(self, function: Callable[[], Any], seconds: float) -> dict[str, Any]:
        """Return each worker's result or exception by its name: a TimeoutError after `seconds`."""

    @abstractmethod
    def submit(self, stage: Stage, indices: range) -> Attempt:
        """Queue `stage(indices)`."""

    @abstractmethod
    def back_up(self, stage: Stage, indices: range, overdue: Sequence[Attempt]) -> Attempt | None:
        """Start the same tasks as `overdue` somewhere else, if there is such a place."""

    @abstractmethod
    def locate(self, attempt: Attempt) -> Whereabouts | None:
        """Return where `attempt` is, or None if no worker has been given it."""

    def abandon(self, attempts: Sequence[Attempt], *, interrupted: bool) -> None:
        """Cancel what has not begun."""
        for attempt in attempts:
            attempt.future.cancel()

    def may_have_twins(self) -> bool:
        """Return whether a task that counts as done may still be running somewhere."""
        return self._has_backed_up

    def runs_inline(self, count: int) -> bool:
        """Return whether a stage of `count` tasks is best run by the caller's own thread."""
        return False

    def waits_for(self) -> str | None:
        """Return what keeps every task from running, if something does."""
        return None

    def stop(self) -> None:
        """End every stage that is under way, in whichever thread."""
        self.stopped = True


class ThreadWorkers(Workers):
    """Daemon threads, started on demand: the standard pool would wait at exit for a stuck read.

    `in_memory` tasks cannot stall, so they get no backups, and need no thread if they are alone.
    """

    share_memory = True

    def __init__(
        self,
        count: int | None,
        on_start: Callable[[], object] | None = None,
        *,
        in_memory: bool = False,
    ) -> None:
        reuse_freed_memory()
        cores, self._memory = _cores_and_memory(int(time.monotonic()))
        self._count = count or cores
        self._on_start = on_start
        self._in_memory = in_memory
        self._queue: queue.SimpleQueue[Work | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._alive = 0
        self._turns = Turns(self._count, self._leave_pool)
        self._own = threading.local()
        self._clocks, self._idle = (time.monotonic(), time.process_time()), False

    def threads(self) -> int:
        return self._count

    def inspect(self, inspection: Inspection, waiting: Callable[[str], None]) -> Capacity:
        return Capacity(self._count, self._memory / self._count, Inspection(inspection.device)())

    def run_on_each(self, function: Callable[[], Any], seconds: float) -> dict[str, Any]:
        future = self.submit(Stage("", lambda _: function(), 1), range(1)).future
        if not wait([future], seconds).done:
            return {"this machine": no_answer(seconds)}
        error = future.exception()
        return {"this machine": error.__cause__ if error else future.result().results[0]}

    def runs_inline(self, count: int) -> bool:
        return self._in_memory and self._on_start is None and min(count, self._count) <= 1

    def submit(self, stage: Stage, indices: range) -> Attempt:
        attempt = Attempt()
        self._add_thread()
        self._queue.put((stage, indices, attempt))
        return attempt

    def back_up(self, stage: Stage, indices: range, overdue: Sequence[Attempt]) -> Attempt | None:
        if self._in_memory:
            return None
        attempt, self._has_backed_up = Attempt(), True
        self._add_thread((stage, indices, attempt), is_extra=True)
        return attempt

    def locate(self, attempt: Attempt) -> Whereabouts | None:
        now, used = time.monotonic(), time.process_time()
        if now - self._clocks[0] > 1:
            self._idle = used - self._clocks[1] < IDLE_SHARE * (now - self._clocks[0])
            self._clocks = now, used
        return None if attempt.began is None else Whereabouts(worker_is_idle=self._idle)

    def abandon(self, attempts: Sequence[Attempt], *, interrupted: bool) -> None:
        begun = [attempt.future for attempt in attempts if not attempt.future.cancel()]
        if not interrupted:  # their tiles are worth keeping
            wait(begun, LONGEST_WAIT_AFTER_FAILURE)

    def stop(self) -> None:
        super().stop()
        self._queue.put(None)

    def _add_thread(self, work: Work | None = None, *, is_extra: bool = False) -> None:
        with self._lock:
            if self._alive >= self._count and not is_extra:
                return
            self._alive += 1
        threading.Thread(target=self._serve, args=(work,), name="mgtiles", daemon=True).start()

    def _leave_pool(self) -> None:
        self._own.has_left = True
        self._add_thread(is_extra=True)

    def _serve(self, work: Work | None) -> None:
        self._own.has_left = False
        if self._on_start is not None:
            self._on_start()
        while work := work or self._queue.get():
            self._run(*work)
            if self._own.has_left or work[2].overtaken:  # another thread has taken this one's place
                with self._lock:
                    self._alive -= 1
                return
            work = None
        self._queue.put(None)

    def _run(self, stage: Stage, indices: range, attempt: Attempt) -> None:
        if attempt.future.set_running_or_notify_cancel():
            attempt.began = time.monotonic()
            try:
                with self._turns.overlapping(stage.depth):
                    result = stage(indices)
            except BaseException as error:
                attempt.future.set_exception(error)
            else:
                attempt.future.set_result(result)


def no_answer(seconds: float) -> TimeoutError:
    return TimeoutError(f"no answer within {seconds:g} s")


@functools.lru_cache(1)
def _cores_and_memory(second: int) -> tuple[int, int]:
    """Asking takes a tenth of a small image's time, so an answer serves for its `second`."""
    return limits.usable_cores(), limits.available_memory()
