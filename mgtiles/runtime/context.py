"""What the stages of one image run with: workers, a workspace and a monitor."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import WritableRaster
from mgtiles.io import Location
from mgtiles.io.model import TaskSet
from mgtiles.runtime.console import Console, wants_console
from mgtiles.runtime.progress import Monitor
from mgtiles.runtime.workers import Capacity, RetryingTask, ThreadWorkers, Workers
from mgtiles.runtime.workspace import Task, Workspace
from mgtiles.settings import Execution

BATCH_PIXELS = 2**18  # tiles smaller than this share a Dask task, when there are many
LARGEST_BATCH = 32
BATCHES_PER_THREAD = 64


def _numbered(index: int) -> str:
    return f"task {index}"


@dataclass(frozen=True)
class JobContext:
    workers: Workers
    capacity: Capacity
    device: str
    workspace: Workspace
    monitor: Monitor
    prefix: str = ""  # keeps the steps and arrays of a source's images apart

    def for_image(self, index: int, *, alone: bool) -> JobContext:
        monitor = self.monitor if alone else self.monitor.for_rounds_only()
        return replace(self, prefix=f"image-{index}-", monitor=monitor)

    def recall(self, step: str) -> Any:
        """Return what an earlier run of the job recorded for `step`, or None if it did not."""
        return self.workspace.recall(self.prefix + step)

    def record(self, step: str, value: Any = True) -> Any:
        """Mark `step` as done, and return `value` as `recall` would: as it comes back from JSON."""
        return self.workspace.record(self.prefix + step, value)

    def run_once(self, step: str, compute: Callable[[], Any]) -> Any:
        known = self.recall(step)
        return self.record(step, compute()) if known is None else known

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        return self.workspace.array(self.prefix + name, shape, dtype, unit)

    def guarded(self, raster: WritableRaster) -> WritableRaster:
        """Return `raster` in a form that a dead job's workers can no longer write to."""
        return self.workspace.guarded(raster)

    def scratch_free_bytes(self) -> int | None:
        return self.workspace.free_bytes()

    def discard(self, name: str) -> None:
        self.workspace.discard(self.prefix + name)

    def run_unrecorded(self, name: str, task: Callable[[int], Any], count: int = 1) -> list[Any]:
        """The results of a few small tasks, which are not worth a record or a progress line."""
        return list(self.workers.map(RetryingTask(name, task, _numbered), count))

    def map_tiles(
        self, name: str, step: str, task: Task, grid: TileGrid, plane: tuple[int, ...] = ()
    ) -> Iterator[Mapping[str, Any]]:
        """Each tile's figures in order. Call it while `step` is being remembered."""
        size = min(
            BATCH_PIXELS // math.prod(grid.tile),
            len(grid) // (BATCHES_PER_THREAD * self.capacity.threads),
            LARGEST_BATCH,
        )
        return self._map(name, step, task, grid, plane, grid.describe, max(size, 1))

    def run_task_set(self, step: str, stage: TaskSet) -> None:
        """Run a stage to its end, unless an earlier run of the job did."""

        def run() -> None:
            tasks = TileGrid((stage.count,), (1,))
            for _ in self._map(stage.name, step, stage.task, tasks, (), _numbered, 1):
                pass

        if stage.count:
            self.run_once(step, run)

    def _map(
        self,
        name: str,
        step: str,
        task: Task,
        grid: TileGrid,
        plane: tuple[int, ...],
        describe: Callable[[int], str],
        batch_size: int,
    ) -> Iterator[Mapping[str, Any]]:
        batch = RetryingTask(name, self.workspace.recorded(self.prefix + step, task), describe)
        self.monitor.begin(name, grid, plane)
        with closing(self.workers.map(batch, len(grid), batch_size)) as results:
            for stats in results:
                self.monitor.tile_done(recalled="recalled" in (stats or {}))
                yield stats


@contextmanager
def open_context(
    execution: Execution,
    workspace: Workspace | None = None,
    client: Any = None,
    shared: Sequence[Location] = (),
    on_start: Callable[[], object] | None = None,
) -> Iterator[JobContext]:
    """On `client` or else on threads, once every worker has shown that it sees `shared`."""
    console = Console(at_once=execution.progress is True) if wants_console(execution) else None
    display = console.display if console else None
    listener = execution.progress if callable(execution.progress) else display
    with console or nullcontext(), open_workers(client, execution.workers, on_start) as workers:
        capacity = workers.inspect(execution.device, shared)
        monitor = Monitor(listener, execution.callback)
        yield JobContext(workers, capacity, execution.device, workspace or Workspace(), monitor)


@contextmanager
def open_workers(
    client: Any, threads: int | None, on_start: Callable[[], object] | None = None
) -> Iterator[Workers]:
    workers: Workers
    if client is None:
        workers = ThreadWorkers(threads, on_start)
    else:
        from mgtiles.runtime.dask_workers import DaskWorkers

        workers = DaskWorkers(client)
    try:
        yield workers
    finally:
        workers.stop()


def choose_client(execution: Execution) -> Any:
    """The client that was given; else the active one, unless threads were asked for."""
    if execution.client or execution.workers or "distributed" not in sys.modules:
        return execution.client
    from distributed import default_client, get_worker

    try:
        get_worker()
    except ValueError:
        pass
    else:
        return None  # a task that waited for tasks of its own could stall the cluster
    try:
        return default_client()
    except ValueError:
        return None
