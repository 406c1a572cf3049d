"""Running numbered tasks, a bounded number at a time, with results in order."""

from __future__ import annotations

import errno
import os
import queue
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import psutil

from mgtiles.backends import select_backend
from mgtiles.errors import DamagedFileError, GpuError, InputError, InputTypeError, MissingExtraError
from mgtiles.io import Location

RETRY_PAUSES = (0.2, 1.0)  # seconds
PERMANENT_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM)
TASKS_PER_THREAD = 3
RESULTS_AHEAD = 256  # how many tasks others may get past a straggler, beyond those in flight


@dataclass(frozen=True)
class RetryingTask:
    """Consecutive tasks of a stage. A failure is retried if that can help, and names its task."""

    stage: str
    task: Callable[[int], Any]
    describe: Callable[[int], str]

    def __call__(self, indices: range) -> list[Any]:
        return [self._attempt(index) for index in indices]

    def label(self, index: int) -> str:
        return f"{self.stage}, {self.describe(index)}"

    def _attempt(self, index: int) -> Any:
        pauses = list(RETRY_PAUSES)
        while True:
            try:
                return self.task(index)
            except Exception as error:
                if not (pauses and _is_transient(error)):
                    raise _relabelled(error, self.label(index)) from error
                time.sleep(pauses.pop(0))


def _is_transient(error: Exception) -> bool:
    if not isinstance(error, OSError) or isinstance(error, DamagedFileError | GpuError):
        return False
    return error.errno not in PERMANENT_ERRORS


def _relabelled(error: Exception, label: str) -> Exception:
    """An exception of the same family, which any process can unpickle."""
    refusals = (InputError, InputTypeError, MissingExtraError)
    for family in (*refusals, OSError, MemoryError, ValueError, TypeError, ImportError):
        if isinstance(error, family):
            return family(f"{label}: {error}")
    return RuntimeError(f"{label}: {type(error).__name__}: {error}")


@dataclass(frozen=True)
class Capacity:
    threads: int
    memory_per_thread: float  # bytes, on the tightest worker
    gpu_side: int | None  # of the largest tile that every GPU can hold


def gpu_side(device: str) -> int | None:
    """Run on a worker: raises if it lacks the device."""
    backend = select_backend(device)
    return None if backend.name == "cpu" else min(backend.block_shape())


class Workers(ABC):
    """Threads of this process, or a cluster."""

    share_memory: bool
    _stopped = False

    @abstractmethod
    def threads(self) -> int: ...

    @abstractmethod
    def inspect(self, device: str, locations: Sequence[Location]) -> Capacity:
        """Refuse workers that could not do the job, before any of it is done."""

    @abstractmethod
    def _submit(self, batch: RetryingTask, indices: range) -> Any:
        """A future of `batch(indices)`."""

    def _collect(self, future: Any, batch: RetryingTask, indices: range) -> list[Any]:
        return future.result()

    def stop(self) -> None:
        """End every `map` that is under way, in whichever thread."""
        self._stopped = True

    def map(
        self, batch: RetryingTask, count: int, batch_size: int = 1
    ) -> Generator[Any, None, None]:
        finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        running: dict[int, Any] = {}
        results: dict[int, list[Any]] = {}
        submitted = delivered = 0

        def indices(start: int) -> range:
            return range(start, min(start + batch_size, count))

        try:
            while delivered < count:
                if self._stopped:
                    raise CancelledError
                most = TASKS_PER_THREAD * self.threads()
                while (
                    submitted < count
                    and len(running) < most
                    and len(results) < RESULTS_AHEAD // batch_size + 4 * most
                ):
                    future = running[submitted] = self._submit(batch, indices(submitted))
                    future.add_done_callback(lambda _, start=submitted: finished.put(start))
                    submitted += batch_size
                try:
                    start = finished.get(timeout=0.5)
                except queue.Empty:
                    continue
                results[start] = self._collect(running.pop(start), batch, indices(start))
                while delivered in results:
                    yield from results.pop(delivered)
                    delivered += batch_size
        except Exception:
            self._abandon(list(running.values()), wait=True)
            raise
        except BaseException:
            self._abandon(list(running.values()), wait=False)
            raise

    @abstractmethod
    def _abandon(self, futures: list[Any], *, wait: bool) -> None:
        """Cancel what has not begun. After an interrupt, nobody wants to wait for the rest."""


class ThreadWorkers(Workers):
    share_memory = True

    def __init__(self, count: int | None, on_start: Callable[[], object] | None = None) -> None:
        self._count = count or _usable_cores()
        self._pool = ThreadPoolExecutor(self._count, "mgtiles", on_start)

    def threads(self) -> int:
        return self._count

    def inspect(self, device: str, locations: Sequence[Location]) -> Capacity:
        memory = psutil.virtual_memory().available
        return Capacity(self._count, memory / self._count, gpu_side(device))

    def stop(self) -> None:
        super().stop()
        self._pool.shutdown(wait=False)

    def _submit(self, batch: RetryingTask, indices: range) -> Any:
        return self._pool.submit(batch, indices)

    def _abandon(self, futures: list[Any], *, wait: bool) -> None:
        begun = [future for future in futures if not future.cancel()]
        for future in begun if wait else ():
            future.exception()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


WORKER_BASE_BYTES = 300e6  # Python, Dask, Numba and the kernels
