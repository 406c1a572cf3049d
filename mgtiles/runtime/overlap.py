"""Keep a worker computing while its tasks wait for a remote store.

A task leaves its worker's pool as it starts, so that the next starts too, until a few are in hand
for each thread. They read and write freely, but take turns to compute: a turn begins when a read
ends, and ends at the next read or write.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LONGEST_WAIT_SECONDS = 10.0  # for a turn, since the task that has it may be stuck

_thread = threading.local()


class Turns:
    """The turns of one worker. `leave_pool` has another thread take the calling one's place."""

    def __init__(self, threads: int, leave_pool: Callable[[], object]) -> None:
        self._threads = threads
        self._leave_pool = leave_pool
        self._turns = threading.Semaphore(threads)
        self._lock = threading.Lock()
        self._left = 0

    @contextmanager
    def overlapping(self, depth: int) -> Iterator[None]:
        """Run tasks inside this, with up to `depth` in hand for each of the worker's threads."""
        with self._lock:
            leaves = self._left < (depth - 1) * self._threads
            self._left += leaves
        try:
            if leaves:
                self._leave_pool()
            _thread.turns = self._turns if depth > 1 else None
            yield
        finally:
            end_turn()
            _thread.turns = None
            with self._lock:
                self._left -= leaves


@contextmanager
def reading() -> Iterator[None]:
    """Give up this thread's turn for a read, and then wait for the next."""
    end_turn()
    yield
    turns = getattr(_thread, "turns", None)
    if turns is not None and turns.acquire(timeout=LONGEST_WAIT_SECONDS):
        _thread.held = turns


def end_turn() -> None:
    if (held := getattr(_thread, "held", None)) is not None:
        _thread.held = None
        held.release()
