"""Run tasks on the workers of a Dask cluster.

Whatever may wait for a worker or for the scheduler runs on the client's event loop or on the
view's thread. So the job's own thread is always free to report a stall and to send a backup.
"""

from __future__ import annotations

import asyncio
import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakSet

from distributed import Client

from mgtiles import __version__
from mgtiles.formatting import counted
from mgtiles.runtime import messages
from mgtiles.runtime.cluster_view import ClusterView
from mgtiles.runtime.dask_calls import DaskCalls, PackedStage, lost_scheduler
from mgtiles.runtime.inspection import Inspection
from mgtiles.runtime.tasks import Stage, relabelled
from mgtiles.runtime.workers import (
    IDLE_SHARE,
    WORKER_BASE_BYTES,
    Attempt,
    Capacity,
    Whereabouts,
    Workers,
    no_answer,
)

logger = logging.getLogger("mgtiles")

LATE_ANSWER_SECONDS = 30.0  # after the first worker's; the rest are inspected by their first task
BACKUP_CHOICES = 16  # workers that the scheduler may choose from
NO_WORKER = "a worker to join the cluster"
_LEFT = ConnectionError("the worker has left")


class DaskWorkers(Workers):
    share_memory = False

    def __init__(self, client: Client) -> None:
        self._client = client
        self._view = ClusterView(client)
        self._admission: messages.Admission | None = None
        self._packed: PackedStage | None = None
        self._calls = DaskCalls(client)
        self._pending: set[Future[Any]] = set()
        self._backed_up: WeakSet[Attempt] = WeakSet()
        self._lost: tuple[object, frozenset[str]] = None, frozenset()

    def may_have_twins(self) -> bool:
        # Dask itself runs a task again when it drops a worker, which may only be cut off.
        return self._has_backed_up or self._view.has_lost_workers

    def threads(self) -> int:
        if self._view.error is not None or self._client.status != "running":
            raise lost_scheduler(self._view.error or "the connection is closed")
        return self._view.threads

    def waits_for(self) -> str | None:
        view = self._view
        if view.scheduler_is_silent() or not view.ready.is_set():
            return "the scheduler to answer"
        return None if view.workers else NO_WORKER

    def inspect(self, inspection: Inspection, waiting: Callable[[str], None]) -> Capacity:
        self._admission = messages.Admission.of(inspection)
        sides: list[int | None] = []
        while not sides:
            self._wait_for_a_worker(waiting)
            sides = self._inspect_each(messages.pack(self._admission), waiting)
        memory = [
            (worker["memory_limit"] - WORKER_BASE_BYTES) / worker["nthreads"]
            for worker in self._view.workers.values()
            if worker["memory_limit"]
        ]
        return Capacity(
            max(self.threads(), 1),
            min(memory, default=math.inf),
            min(filter(None, sides), default=None),
        )

    def run_on_each(self, function: Callable[[], Any], seconds: float) -> dict[str, Any]:
        if not self._view.ready.wait(seconds):
            raise lost_scheduler(no_answer(seconds))
        self.threads()
        packed = messages.pack(function)
        asked = {name: self._on_loop(self._ask(name, packed)) for name in self._view.workers}
        wait(asked.values(), seconds)
        return {name: f.result() if f.done() else no_answer(seconds) for name, f in asked.items()}

    def submit(self, stage: Stage, indices: range) -> Attempt:
        return self._start(self._pack(stage), indices)

    def back_up(self, stage: Stage, indices: range, overdue: Sequence[Attempt]) -> Attempt | None:
        view = self._view
        load = Counter(view.holders.values())
        tried = Counter(attempt.worker for attempt in overdue)
        sound = view.workers.keys() - self._lost_workers()
        others = sound - set(tried) or {a for a in sound if tried[a] < view.workers[a]["nthreads"]}
        if not others:
            return None
        # The overdue attempts are not cancelled: Dask would refill their worker with new tasks.
        self._backed_up.update(overdue)
        self._has_backed_up = True
        least_busy = sorted(others, key=load.__getitem__)[:BACKUP_CHOICES]
        return self._start(replace(self._pack(stage), workers=least_busy), indices)

    def locate(self, attempt: Attempt) -> Whereabouts | None:
        view = self._view
        address = view.holder(attempt.key) or attempt.worker
        if address is None:
            return None
        if address != attempt.worker or attempt.began is None:
            attempt.worker, attempt.began = address, time.monotonic()
        if (worker := view.workers.get(address)) is None:
            return None  # it has left, and Dask hands its tasks on
        return Whereabouts(
            f"on {address}" + (", which is silent" if address in view.silent else ""),
            worker_is_lost=address in self._lost_workers(),
            worker_is_idle=worker["metrics"].get("cpu", 100) < 100 * IDLE_SHARE,
        )

    def stop(self) -> None:
        super().stop()
        self._view.close()
        for future in self._pending.copy():
            future.cancel()

    def _pack(self, stage: Stage) -> PackedStage:
        packed = self._packed
        if packed is None or packed.stage is not stage:
            name = f"{stage.name}-{secrets.token_hex(4)}"
            payload = messages.pack(partial(messages.run_batch, stage), self._admission)
            packed = self._packed = PackedStage(stage, name, payload)
        return packed

    def _start(self, stage: PackedStage, indices: range) -> Attempt:
        attempt = Attempt()
        attempt.future = self._on_loop(self._calls.run(stage, indices, attempt))
        return attempt

    def _lost_workers(self) -> frozenset[str]:
        """Return the workers that are silent, or hold as many overtaken tasks as threads."""
        view, workers = self._view, self._view.workers
        if self._lost[0] is not workers:  # once for each poll
            overtaken = (a for a in list(self._backed_up) if a.overtaken and not a.future.done())
            held = Counter(view.holder(attempt.key) for attempt in overtaken)
            stuck = {address for address, w in workers.items() if held[address] >= w["nthreads"]}
            self._lost = workers, view.silent | stuck
        return self._lost[1]

    def _on_loop(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        loop: Any = self._client.loop
        future = asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def _wait_for_a_worker(self, waiting: Callable[[str], None]) -> None:
        while not self._view.ready.wait(0.5):
            waiting(str(self.waits_for()))
        if not self.threads():
            logger.info("waiting for %s", NO_WORKER)
            # An adaptive cluster starts workers only for tasks.
            demand = self._client.submit(int, key=f"wait-for-worker-{secrets.token_hex(4)}")
            while not self.threads():
                waiting(self.waits_for() or NO_WORKER)
                time.sleep(0.1)
            demand.release()

    async def _ask(self, address: str, packed: bytes) -> Any:
        """Return a worker's result or its exception, without waiting for its threads."""
        where: dict[str, Any] = {"workers": [address], "on_error": "ignore"}
        try:
            replies = await self._client.run(messages.run_aside, __version__, packed, **where)
        except OSError as error:
            raise lost_scheduler(error) from error
        try:
            return messages.unpack(replies[address]) if replies else _LEFT
        except Exception as error:
            return error

    def _inspect_each(self, packed: bytes, waiting: Callable[[str], None]) -> list[int | None]:
        """Return the answers of the workers that give one, and raise the first refusal."""
        view = self._view
        answers: list[int | None] = []
        asked: set[str] = set()
        late: dict[str, Future[Any]] = {}
        deadline = math.inf
        while time.monotonic() < deadline:
            self.threads()
            for address in () if answers else view.workers.keys() - asked:
                asked.add(address)
                late[address] = self._on_loop(self._ask(address, packed))
            wait(late.values(), timeout=0.5)
            for address in [address for address, future in late.items() if future.done()]:
                answer = late.pop(address).result()
                if answer is _LEFT:
                    continue
                if isinstance(answer, Exception):
                    raise relabelled(answer, f"worker {address}") from answer.__cause__
                answers.append(answer)
                deadline = min(deadline, time.monotonic() + LATE_ANSWER_SECONDS)
            if not late or (answers and late.keys() <= view.silent):
                break
            waiting(self.waits_for() or f"{counted(len(late), 'worker')} to answer: {min(late)}")
        return answers
