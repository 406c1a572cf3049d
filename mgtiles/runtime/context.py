"""What an operation runs with: workers, scratch, a journal and a monitor."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import WritableRaster
from mgtiles.io import Location
from mgtiles.io.model import TaskSet
from mgtiles.runtime.console import Console, wants_console
from mgtiles.runtime.dispatch import Dispatcher
from mgtiles.runtime.inspection import Inspection
from mgtiles.runtime.journal import Journal, Task
from mgtiles.runtime.lease import LeaseToken
from mgtiles.runtime.progress import Monitor
from mgtiles.runtime.reads import Read, WithReads
from mgtiles.runtime.scratch import Scratch
from mgtiles.runtime.tasks import Stage
from mgtiles.runtime.twins import GuardedRaster, MovableRaster, Places, name_at
from mgtiles.runtime.workers import Capacity, ThreadWorkers, Workers
from mgtiles.settings import Execution

READS_PER_FILE = 256
REMOTE_DEPTH = 6  # a distant store can take five times as long over a tile as the solver does


@dataclass(frozen=True)
class JobContext:
    """Runs an operation's tasks, and remembers its steps."""

    workers: Workers
    capacity: Capacity
    device: str
    monitor: Monitor
    scratch: Scratch
    journal: Journal = field(default_factory=Journal)
    places: Places = field(default_factory=lambda: Places(Journal()))
    token: LeaseToken | None = None
    is_remote: bool = False  # whether the source, the output or scratch is behind a URL
    prefix: str = ""  # keeps the steps and arrays of a source's images apart
    reads: list[Read] = field(default_factory=list)  # for a plan, and not yet in the journal

    def with_journal(self, journal: Journal, token: LeaseToken) -> JobContext:
        return replace(self, journal=journal, places=Places(journal), token=token)

    def for_image(self, index: int, *, alone: bool) -> JobContext:
        monitor = self.monitor if alone else self.monitor.for_rounds_only()
        return replace(self, prefix=f"image-{index}-", monitor=monitor, reads=[])

    def recall(self, step: str) -> Any:
        """Return what an earlier run of the job recorded for `step`, or None if it did not."""
        return self.journal.recall(self.prefix + step)

    def record(self, step: str, value: Any = True) -> Any:
        """Mark `step` as done, and return `value` as `recall` would: as it comes back from JSON."""
        self.journal.keep_reads(self.reads)
        self.reads.clear()
        return self.journal.record(self.prefix + step, value)

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        """Return the scratch array of this name, and make it if it is new."""
        name = self.prefix + name

        def open_at(place: int) -> WritableRaster:
            return self.scratch.array(name_at(name, place), shape, dtype, unit)

        return MovableRaster(name, open_at, self.places)

    def discard(self, name: str) -> None:
        for place in range(self.places.of(self.prefix + name) + 1):
            self.scratch.discard(name_at(self.prefix + name, place))

    def scratch_free_bytes(self) -> int | None:
        return self.scratch.free_bytes()

    def guarded(self, raster: WritableRaster) -> WritableRaster:
        """Return `raster` for the tasks of one pass, which must write all of it."""
        if isinstance(raster, MovableRaster):
            # The workers of the run that this one resumes may be alive too.
            is_exposed = self.journal.resumed and not raster.is_renamed
            raster = raster.for_pass(may_have_twins=is_exposed or self.workers.may_have_twins())
        return raster if self.token is None else GuardedRaster(raster, self.token)

    def run_unrecorded(self, name: str, task: Callable[[int], Any], count: int = 1) -> list[Any]:
        """Return the results of a few small tasks, which are not worth a record or a count."""
        stage, results = Stage(name, WithReads(task), count), []
        waiting = partial(self.monitor.waiting_in, name)
        with closing(Dispatcher(self.workers, stage, waiting).results()) as outcomes:
            for result, reads in outcomes:
                results.append(result)
                self.reads.extend(reads)
        return results

    def run_counted(self, name: str, task: Callable[[int], Any], count: int) -> Iterator[Any]:
        """Yield the results of many tasks in order, with progress but with no record."""
        self.monitor.begin(name, TileGrid((max(count, 1),), (1,)))
        dispatcher = Dispatcher(self.workers, Stage(name, task, count), self.monitor.waiting)
        with closing(dispatcher.results()) as results:
            for result in results:
                self.monitor.tile_done()
                yield result

    def map_tiles(
        self, name: str, step: str, task: Task, grid: TileGrid, plane: tuple[int, ...] = ()
    ) -> Iterator[Mapping[str, Any]]:
        """Yield each tile's statistics in order. They are kept until `step` is recorded."""
        recording = self.journal.recording(self.prefix + step, task)
        depth = max(min(self.workers.tasks_that_fit, REMOTE_DEPTH), 1) if self.is_remote else 1
        stage = Stage(name, recording, len(grid), grid.describe, depth)
        return self._run_stage(stage, step, grid, plane)

    def run_task_set(self, step: str, tasks: TaskSet) -> None:
        """Run `tasks` and record `step`, unless an earlier run of the job did."""
        if tasks.count and self.recall(step) is None:
            recording = self.journal.recording(self.prefix + step, tasks.task)
            stage = Stage.of_long_tasks(tasks.name, recording, tasks.count)
            for _ in self._run_stage(stage, step, TileGrid((tasks.count,), (1,))):
                pass
            self.record(step)

    def _run_stage(
        self, stage: Stage, step: str, grid: TileGrid, plane: tuple[int, ...] = ()
    ) -> Iterator[Mapping[str, Any]]:
        self.monitor.begin(stage.name, grid, plane)
        unkept: list[Read] = []
        with closing(Dispatcher(self.workers, stage, self.monitor.waiting).results()) as outcomes:
            for done, (stats, reads) in enumerate(outcomes, 1):
                unkept += reads
                if len(unkept) >= READS_PER_FILE or done == stage.count:
                    self.journal.keep_reads(unkept, self.prefix + step)
                    unkept = []
                self.monitor.tile_done(recalled="recalled" in (stats or {}))
                yield stats


@contextmanager
def open_context(
    execution: Execution,
    scratch: Scratch | None = None,
    client: Any = None,
    shared: Sequence[Location] = (),
    *,
    source_files: Sequence[Location] = (),
    on_start: Callable[[], object] | None = None,
    in_memory: bool = False,
) -> Iterator[JobContext]:
    """Yield a context on `client`, or else on threads, which each call `on_start` first.

    Every worker must see `shared`, and the same `source_files` as this process. Say `in_memory`
    if the source and the result are arrays: a read cannot stall then, and a lone task runs inline.
    """
    with ExitStack() as stack:
        listener = execution.progress if callable(execution.progress) else None
        if wants_console(execution):
            listener = stack.enter_context(Console(at_once=execution.progress is True))
        monitor = Monitor(listener, execution.callback)
        workers = stack.enter_context(
            open_workers(client, execution.workers, on_start, in_memory=in_memory)
        )
        capacity = workers.inspect(
            Inspection.of(execution.device, shared, source_files if client else ()),
            partial(monitor.waiting_in, "inspect-workers"),
        )
        is_remote = not all(location.is_local for location in shared)
        yield JobContext(
            workers, capacity, execution.device, monitor, scratch or Scratch(), is_remote=is_remote
        )


@contextmanager
def open_workers(
    client: Any,
    threads: int | None,
    on_start: Callable[[], object] | None = None,
    *,
    in_memory: bool = False,
) -> Iterator[Workers]:
    """Yield the workers of `client`, or else threads."""
    workers: Workers
    if client is None:
        workers = ThreadWorkers(threads, on_start, in_memory=in_memory)
    else:
        from mgtiles.runtime.dask_workers import DaskWorkers

        workers = DaskWorkers(client)
    try:
        yield workers
    finally:
        workers.stop()


def choose_client(execution: Execution) -> Any:
    """Return the client that was given; else the active one, unless threads were asked for."""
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
