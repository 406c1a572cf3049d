"""Workers of a Dask cluster.

Tasks travel as opaque bytes and failures come back as values. So the scheduler needs no
mgtiles, and neither it nor a worker logs a task's arguments, which may hold credentials.
"""

from __future__ import annotations

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker

from mgtiles import __version__
from mgtiles.errors import InputError
from mgtiles.io import Location
from mgtiles.runtime.workers import WORKER_BASE_BYTES, Capacity, RetryingTask, Workers, gpu_side

logger = logging.getLogger("mgtiles")

RECOUNT_SECONDS = 2.0
RESUBMISSIONS = 2  # Dask gives a task up after a few dead workers; pre-emption can cause as many


def _by_value() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Nested functions are pickled whole, so these also run where mgtiles is missing."""

    def run(payload: bytes, version: str, *arguments: Any) -> Any:
        import pickle
        import socket

        try:
            import mgtiles
        except ImportError as error:
            cause = f"cannot import mgtiles ({error})"
        else:
            found = getattr(mgtiles, "__version__", "of no version")
            cause = "" if found == version else f"has mgtiles {found}"
        if cause:
            host = socket.gethostname()
            return OSError(f"a worker on {host} {cause}: install mgtiles {version} on every worker")
        try:
            return pickle.loads(payload)(*arguments)
        except Exception as error:
            error.__cause__ = error.__context__ = None  # the client may lack their classes
            return error.with_traceback(None)

    async def run_aside(*arguments: Any) -> Any:
        import asyncio

        # A worker whose event loop waits for imports misses its heartbeats.
        return await asyncio.to_thread(run, *arguments)

    return run, run_aside


_run, _run_aside = _by_value()


@dataclass(frozen=True)
class _Inspection:
    device: str
    locations: Sequence[Location]

    def __call__(self) -> int | None:
        for location in self.locations:
            if not location.exists():
                raise FileNotFoundError(
                    f"cannot see {location}: keep the source, the target and scratch "
                    "on storage that every worker reaches at the same path"
                )
        return gpu_side(self.device)


class DaskWorkers(Workers):
    share_memory = False

    def __init__(self, client: Client) -> None:
        self._client = client
        self._threads = 1
        self._counted = -RECOUNT_SECONDS
        self._packed: tuple[RetryingTask, bytes, str] | None = None

    def threads(self) -> int:
        if time.monotonic() - self._counted > RECOUNT_SECONDS:
            self._threads = max(sum(self._ask(self._client.nthreads).values()), 1)
            self._counted = time.monotonic()
        return self._threads

    def inspect(self, device: str, locations: Sequence[Location]) -> Capacity:
        client = self._client
        payload = cloudpickle.dumps(_Inspection(device, locations))
        if not self._ask(client.nthreads):
            logger.info("waiting for a worker to join the cluster")
            # An adaptive cluster starts workers only for tasks.
            self._ask(client.submit(int, key=f"wait-for-worker-{secrets.token_hex(4)}").result)
        answers = self._ask(
            partial(client.run, _run_aside, payload, __version__, on_error="ignore")
        )
        for address, answer in answers.items():
            if isinstance(answer, Exception):
                family = InputError if isinstance(answer, InputError) else OSError
                raise family(f"worker {address}: {answer}")
        workers = self._ask(partial(client.scheduler_info, n_workers=-1))["workers"].values()
        memory = [
            (worker["memory_limit"] - WORKER_BASE_BYTES) / worker["nthreads"]
            for worker in workers
            if worker["memory_limit"]
        ]
        return Capacity(
            self.threads(),
            min(memory, default=float("inf")),
            min(filter(None, answers.values()), default=None),
        )

    def _submit(self, batch: RetryingTask, indices: range, again: int = 0) -> Any:
        packed = self._packed
        if packed is None or packed[0] is not batch:
            packed = self._packed = batch, cloudpickle.dumps(batch), secrets.token_hex(4)
        _, payload, token = packed
        key = (f"{batch.stage}-{token}", indices.start, again)
        return self._ask(
            partial(self._client.submit, _run, payload, __version__, indices, key=key, pure=False)
        )

    def _collect(self, future: Any, batch: RetryingTask, indices: range) -> list[Any]:
        for again in range(1, RESUBMISSIONS + 2):
            try:
                outcome = self._ask(future.result)
            except KilledWorker:
                if again <= RESUBMISSIONS:
                    future = self._submit(batch, indices, again)
                continue
            future.release()
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
        raise OSError(
            f"{batch.label(indices.start)}: every worker that took it died; "
            "if they ran out of memory, give them more or choose a smaller tile"
        )

    def _abandon(self, futures: list[Any], *, wait: bool) -> None:
        for future in futures:
            future.release()

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            return question()
        except (CancelledError, OSError, RuntimeError, AttributeError) as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise ConnectionError(f"lost the Dask scheduler: {error}".splitlines()[0]) from error
