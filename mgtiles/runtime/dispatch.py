"""Hand a stage's tasks to the workers in batches, and give back the results in order.

Only a few batches for each thread are out at a time, so the client's memory and the scheduler's
do not grow with the job. A batch that is far overdue gets a backup, and the first to finish counts.
"""

from __future__ import annotations

import logging
import math
import queue
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from mgtiles.formatting import duration
from mgtiles.runtime.tasks import Stage
from mgtiles.runtime.workers import Attempt, Workers

logger = logging.getLogger("mgtiles")

BATCHES_PER_THREAD = 3
BATCHES_AHEAD = 64  # that others may finish past a straggler, beyond twice those in flight
LARGEST_BATCH = 32
BATCH_SECONDS = 0.25  # of work, which hides what a task costs its worker
BATCH_SECONDS_PER_THREAD = 0.01  # so that the client sees about 100 batches a second at most
TAIL_RATE = 3  # times as many batches a second, for the last ones
ASSUMED_TASK_SECONDS = 2.0  # until one has been timed

LOOK_SECONDS = 0.5
MENTION_SECONDS = 3.0  # a wait longer than this shows on the progress line
OVERDUE_SECONDS = 10.0
OVERDUE_FACTOR = 10  # times the slowest recent pace; Dask's queues can account for three
THREADS_PER_BACKUP = 8  # a batch may be slow and sound, so few threads go to second tries


@dataclass(eq=False)
class _Batch:
    indices: range
    attempts: list[Attempt] = field(default_factory=list)


class Dispatcher:
    """Runs one stage. While nothing comes back, it tells `waiting` what it waits for."""

    def __init__(self, workers: Workers, stage: Stage, waiting: Callable[[str], None]) -> None:
        self._workers = workers
        self._stage = stage
        self._waiting = waiting
        self._running: dict[int, _Batch] = {}  # by first index, oldest first
        self._done: dict[int, list[Any]] = {}
        self._finished: queue.SimpleQueue[tuple[_Batch, Attempt]] = queue.SimpleQueue()
        self._paces: deque[float] = deque(maxlen=32)  # seconds for a task, in the last batches
        self._submitted = self._delivered = 0
        self._looked = self._advanced = time.monotonic()
        self._mentioned = -math.inf

    def results(self) -> Generator[Any, None, None]:
        stage, workers = self._stage, self._workers
        if workers.runs_inline(stage.count):
            for index in range(stage.count):
                yield from stage(range(index, index + 1)).results
            return
        try:
            while self._delivered < stage.count:
                if workers.stopped:
                    raise CancelledError
                if self._finished.empty() and self._has_room():
                    self._submit()
                else:
                    self._collect()
                while results := self._done.pop(self._delivered, None):
                    self._delivered += len(results)
                    self._advanced = time.monotonic()
                    yield from results
                if time.monotonic() - self._looked > LOOK_SECONDS:
                    self._look()
        except BaseException as error:
            attempts = [attempt for batch in self._running.values() for attempt in batch.attempts]
            workers.abandon(attempts, interrupted=not isinstance(error, Exception))
            raise

    def _has_room(self) -> bool:
        most = (BATCHES_PER_THREAD + self._stage.depth - 1) * max(self._workers.threads(), 1)
        return (
            self._submitted < self._stage.count
            and len(self._running) < most
            and len(self._done) < 2 * most + BATCHES_AHEAD
        )

    def _submit(self) -> None:
        batch = _Batch(range(self._submitted, self._submitted + self._batch_size()))
        self._running[self._submitted] = batch
        self._submitted = batch.indices.stop
        self._follow(batch, self._workers.submit(self._stage, batch.indices))

    def _batch_size(self) -> int:
        """Enough tasks to be worth a message, but fewer towards the end: all finish together."""
        threads, stage = max(self._workers.threads(), 1), self._stage
        pace = sum(self._paces) / len(self._paces) if self._paces else ASSUMED_TASK_SECONDS
        pace, places = max(pace, 1e-6), 2 * threads * stage.depth
        for_client = BATCH_SECONDS_PER_THREAD * threads
        size = min(max(BATCH_SECONDS, for_client) / pace, LARGEST_BATCH)
        if not self._paces:  # unequal, so that the threads do not all answer at once
            size = min(1 + size * len(self._running) / threads, size)
        left = stage.count - self._submitted
        least = 1 + (for_client / TAIL_RATE - BATCH_SECONDS) / pace  # counts on large clusters only
        share = max(left / places, min(least, stage.count / places))
        return max(int(min(size, share, left)), 1)

    def _follow(self, batch: _Batch, attempt: Attempt) -> None:
        batch.attempts.append(attempt)
        attempt.future.add_done_callback(lambda _: self._finished.put((batch, attempt)))

    def _collect(self) -> None:
        try:
            batch, attempt = self._finished.get(timeout=LOOK_SECONDS)
        except queue.Empty:
            return
        if attempt.overtaken:
            return
        results, seconds = attempt.future.result()
        del self._running[batch.indices.start]
        self._done[batch.indices.start] = results
        self._paces.append(seconds / len(results))
        for other in batch.attempts:
            other.overtaken = other is not attempt
        # The future's callback refers to both, and the cycle would keep the results in memory.
        batch.attempts.clear()
        del attempt.future

    def _look(self) -> None:
        """Back up what is overdue, and say what holds the stage up."""
        now = self._looked = time.monotonic()
        spare = max(self._workers.threads() // THREADS_PER_BACKUP, 1)
        spare -= sum(len(batch.attempts) > 1 for batch in self._running.values())
        for batch in self._running.values():
            may_try = spare > 0 or len(batch.attempts) > 1
            if self._needs_backup(batch, now, may_try=may_try):
                spare -= self._back_up(batch)
        oldest = next(iter(self._running.values()), None)
        if oldest is not None and now - self._advanced > MENTION_SECONDS:
            what = self._workers.waits_for() or self._describe(oldest)
            self._waiting(f"{what} ({duration(now - self._advanced)})")

    def _needs_backup(self, batch: _Batch, now: float, *, may_try: bool) -> bool:
        latest = batch.attempts[-1]
        where = self._workers.locate(latest)
        if where is None or latest.began is None or latest.future.done():
            return False
        if where.worker_is_lost:
            return True
        # With no pace to compare it with, a task that computes is taken to be sound.
        if not (may_try and (self._paces or where.worker_is_idle)):
            return False
        expected = max(self._paces, default=0.0) * len(batch.indices)
        patience = max(OVERDUE_FACTOR * expected, OVERDUE_SECONDS, self._stage.patience)
        return now - latest.began > patience * 4 ** (len(batch.attempts) - 1)

    def _back_up(self, batch: _Batch) -> bool:
        what = self._describe(batch)
        attempt = self._workers.back_up(self._stage, batch.indices, batch.attempts)
        if attempt is None:
            return False
        if time.monotonic() - self._mentioned > OVERDUE_SECONDS:
            self._mentioned = time.monotonic()
            logger.info("%s: overdue, and run again: %s", self._stage.name, what)
        self._follow(batch, attempt)
        return True

    def _describe(self, batch: _Batch) -> str:
        where = self._workers.locate(batch.attempts[-1])
        place = "to be given a thread" if where is None else where.place
        more = f" and the next {len(batch.indices) - 1}" if len(batch.indices) > 1 else ""
        return f"{self._stage.describe(batch.indices.start)}{more} {place}".rstrip()
