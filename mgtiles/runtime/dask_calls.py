"""Submit batches to a Dask scheduler and fetch their replies, on the client's event loop.

A message costs far more than a task in it. So all that falls due in one turn of the loop shares a
message: the busier the loop, the longer its turns, and the less each batch costs.
"""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, KilledWorker

from mgtiles import __version__
from mgtiles.runtime import messages
from mgtiles.runtime.tasks import BatchResult, Stage
from mgtiles.runtime.workers import Attempt

RESUBMISSIONS = 2  # Dask gives a task up after a few dead workers; pre-emption can cause as many
SLOW_FETCH_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class PackedStage:
    stage: Stage
    name: str  # in Dask
    packed: bytes = field(repr=False)
    workers: list[str] | None = None  # for a backup: those that may take it, ahead of all else


class DaskCalls:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._numbers = itertools.count()
        self._groups: dict[Hashable, tuple[list[Any], asyncio.Future[Any]]] = {}

    async def run(self, stage: PackedStage, indices: range, attempt: Attempt) -> BatchResult:
        """Return the batch's result, and keep `attempt` up to date on where it is."""
        deaths = 0
        while deaths <= RESUBMISSIONS:
            key = (stage.name, indices.start, next(self._numbers))
            attempt.key, attempt.worker = key, None
            group = self._join(stage, (key, indices), lambda calls: self._submit(stage, calls))
            future = (await asyncio.shield(group)).pop(key)
            try:
                error = await future.exception()
                if isinstance(error, KilledWorker):
                    deaths += 1
                    continue
                if error is not None or future.cancelled():
                    raise error or lost_scheduler("it cancelled a task")
                reply = await self._fetch(future, attempt)
            except OSError as error:
                raise lost_scheduler(error) from error
            finally:
                future.release()
            if reply is not None:
                return messages.unpack(reply)
        raise OSError(
            f"{stage.stage.label(indices.start)}: every worker that took it died; "
            "if they ran out of memory, give them more or choose a smaller tile"
        )

    def _join(
        self, kind: Hashable, item: Any, send: Callable[[list[Any]], Awaitable[Any]]
    ) -> asyncio.Future[Any]:
        """Return the future of `send(items)`, for all items of this kind in this turn."""

        async def send_all() -> Any:
            return await send(self._groups.pop(kind)[0])

        if kind not in self._groups:
            task = asyncio.ensure_future(send_all())
            # If all who wait for it are cancelled, asyncio would log its error as never retrieved.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            self._groups[kind] = [], task
        items, group = self._groups[kind]
        items.append(item)
        return group

    async def _submit(self, stage: PackedStage, calls: list[tuple[Any, range]]) -> dict[Any, Any]:
        keys, ranges = map(list, zip(*calls, strict=True))
        futures = self._client.map(
            messages.run,
            [__version__] * len(keys),
            [stage.packed] * len(keys),
            ranges,
            key=keys,
            pure=False,
            workers=stage.workers,
            allow_other_workers=bool(stage.workers),
            priority=bool(stage.workers),
        )
        return dict(zip(keys, futures, strict=True))

    async def _fetch(self, future: Any, attempt: Attempt) -> bytes | None:
        """Return a finished task's reply, or None if it was lost with its worker."""
        group = self._join("fetch", future.key, self._gather)
        await asyncio.wait([group], timeout=SLOW_FETCH_SECONDS)
        if group.done() and future.key in group.result():
            return group.result().pop(future.key)
        # A worker of the group is frozen or gone, and it may be another's.
        holders = await self._client.who_has([future])
        attempt.worker = min(holders[future.key], default=None)
        if group.done() and future.key in group.result():
            return group.result().pop(future.key)
        return (await self._gather([future.key])).get(future.key)

    async def _gather(self, keys: list[Any]) -> dict[Any, bytes]:
        # `Client.gather` would not do: five calls that wait on a frozen worker block all others.
        reply = await self._client.scheduler.gather(keys=keys)
        return reply.get("data", {})


def lost_scheduler(cause: object) -> ConnectionError:
    text = str(cause).removeprefix("lost the Dask scheduler: ")
    return ConnectionError(f"lost the Dask scheduler: {text}".splitlines()[0])
