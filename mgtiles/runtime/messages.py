"""What travels between the client and a Dask worker.

Tasks and results travel as opaque bytes, and failures come back as values. So the scheduler needs
no mgtiles, and neither it nor a worker logs a task's arguments, which may hold credentials.
"""

from __future__ import annotations

import pickle
import secrets
import socket
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
from distributed import get_worker, secede

from mgtiles.errors import RefusalError, WorkerTraceback
from mgtiles.runtime.allocator import reuse_freed_memory
from mgtiles.runtime.inspection import Inspection
from mgtiles.runtime.overlap import Turns
from mgtiles.runtime.tasks import BatchResult, Stage, portable, relabelled

_passed: deque[str] = deque(maxlen=64)  # on a worker: the jobs whose inspection it has passed
_turns: WeakKeyDictionary[Any, Turns] = WeakKeyDictionary()  # for each worker in this process


def _by_value() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Nested functions are pickled whole, so these also run where mgtiles is missing."""

    def run(version: str, *arguments: Any) -> Any:
        import pickle
        import socket

        try:
            import mgtiles

            found = getattr(mgtiles, "__version__", "of no version")
            if found == version:
                from mgtiles.runtime.messages import answer

                return answer(*arguments)
            cause = f"has mgtiles {found}"
        except ImportError as error:
            cause = f"cannot import mgtiles ({error})"
        host = socket.gethostname()
        unfit = OSError(f"a worker on {host} {cause}: install mgtiles {version} on every worker")
        return pickle.dumps((None, unfit, ""))

    async def run_aside(*arguments: Any) -> Any:
        import asyncio

        # A worker whose event loop waits for imports misses its heartbeats.
        return await asyncio.to_thread(run, *arguments)

    return run, run_aside


run, run_aside = _by_value()


@dataclass(frozen=True)
class Admission:
    """A job's inspection, which travels with each task so that a late worker takes it too."""

    inspection: bytes = field(repr=False)
    job: str = field(default_factory=lambda: secrets.token_hex(8))

    @classmethod
    def of(cls, inspection: Inspection) -> Admission:
        return cls(cloudpickle.dumps(inspection))

    def __call__(self) -> int | None:
        gpu_side = pickle.loads(self.inspection)()
        _passed.append(self.job)
        return gpu_side

    def require(self) -> None:
        if self.job not in _passed:
            try:
                self()
            except (OSError, RefusalError) as error:
                raise relabelled(error, f"a worker on {socket.gethostname()}") from error


def run_batch(stage: Stage, indices: range) -> BatchResult:
    """On a worker: run a batch in the worker's turns."""
    reuse_freed_memory()
    worker = get_worker()
    turns = _turns.setdefault(worker, Turns(worker.state.nthreads, secede))
    with turns.overlapping(stage.depth):
        return stage(indices)


def pack(function: Callable[..., Any], admission: Admission | None = None) -> bytes:
    return cloudpickle.dumps((function, admission))


def answer(packed: bytes, *arguments: Any) -> bytes:
    """On a worker: call what `pack` packed, and return its result or its failure for `unpack`."""
    try:
        function, admission = pickle.loads(packed)
        if admission is not None:
            admission.require()
        return cloudpickle.dumps((function(*arguments), None, ""))
    except Exception as error:
        # The client may lack the error's own class.
        return pickle.dumps((None, portable(error, str(error) or repr(error)), _frames(error)))


def unpack(reply: bytes) -> Any:
    """Return a worker's result, or raise its error with its traceback as the cause."""
    result, error, frames = pickle.loads(reply)
    if error is not None:
        raise error from WorkerTraceback(frames) if frames else None
    return result


def _frames(error: BaseException | None) -> str:
    """Return the tracebacks of `error` and its causes, without messages: they may quote secrets."""
    parts: list[str] = []
    while error is not None and len(parts) < 8:
        parts.append("".join(traceback.format_tb(error.__traceback__)) + type(error).__qualname__)
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return f"on {socket.gethostname()}:\n" + "\nwhich led to:\n".join(reversed(parts))
