"""Keep a recent picture of a Dask cluster, without ever making the job wait for the scheduler."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from typing import Any

from distributed import Client

POLL_SECONDS = 1.0
SILENT_SECONDS = 10.0
WORKERS_PER_SECOND = 200  # a larger cluster is polled, and sends heartbeats, more seldom


class ClusterView:
    """A thread asks the scheduler. Each attribute is replaced whole, so any thread may read it."""

    def __init__(self, client: Client) -> None:
        self.workers: Mapping[str, Mapping[str, Any]] = {}  # as in `Client.scheduler_info`
        self.threads = 0
        self.silent: frozenset[str] = frozenset()
        self.holders: Mapping[object, str] = {}  # the worker of each task, once it is asked for
        self.has_lost_workers = False
        self.error: BaseException | None = None
        self.ready = threading.Event()
        self._client = client
        self._answered = self._last_beat_at = time.monotonic()
        self._last_beat = 0.0
        self._wants_holders = False
        self._closed = threading.Event()
        threading.Thread(target=self._keep_polling, name="cluster-view", daemon=True).start()

    def holder(self, key: object) -> str | None:
        """Return the address of the worker that was last seen with this task."""
        self._wants_holders = True
        return self.holders.get(key)

    def scheduler_is_silent(self) -> bool:
        return time.monotonic() - self._answered > SILENT_SECONDS * self._scale()

    def close(self) -> None:
        self._closed.set()

    def _scale(self) -> float:
        return max(len(self.workers) / WORKERS_PER_SECOND, 1)

    def _keep_polling(self) -> None:
        while True:
            try:
                self._poll()
            except Exception as error:
                self.error = error
                return
            finally:
                self.ready.set()
            if self._closed.wait(POLL_SECONDS * (self._scale() if self.workers else 0.2)):
                return

    def _poll(self) -> None:
        workers = dict(self._client.scheduler_info(n_workers=-1)["workers"])
        now = self._answered = time.monotonic()
        self.has_lost_workers |= not self.workers.keys() <= workers.keys()
        self.workers = workers
        self.threads = sum(worker["nthreads"] for worker in workers.values())
        # Heartbeats bear the scheduler's time, which the latest of them lets us tell.
        last_beat = max((worker["last_seen"] for worker in workers.values()), default=0.0)
        if last_beat > self._last_beat:
            self._last_beat, self._last_beat_at = last_beat, now
        deadline = self._last_beat + now - self._last_beat_at - SILENT_SECONDS * self._scale()
        self.silent = frozenset(
            a for a, worker in workers.items() if worker["last_seen"] < deadline
        )
        if self._wants_holders:
            self._wants_holders = False
            tasks = self._client.processing()
            self.holders = {key: address for address, keys in tasks.items() for key in keys}
