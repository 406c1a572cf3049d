"""A job from file to file: built beside the target, under a checkpoint, and published whole."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from mgtiles import __version__, io
from mgtiles.arrays.grid import TileGrid
from mgtiles.errors import InputError
from mgtiles.io import Location, Source, parse_location
from mgtiles.report import Report, merge_reports, strict_json
from mgtiles.runtime.checkpoint import Checkpoint, checkpoint_folder, differences
from mgtiles.runtime.context import JobContext, choose_client, open_context
from mgtiles.runtime.operation import Operation
from mgtiles.runtime.workspace import DurableWorkspace, Workspace
from mgtiles.settings import Execution, Storage

RECORD_FORMAT = 1
RECORD = "record"  # the step after which only publishing is left
SMALL_JOB_PIXELS = 2**22  # done sooner than a store for its tiles could be set up
MOST_IMAGES_AT_ONCE = 32


def open_input(path: Any, storage: Storage) -> Source:
    location = parse_location(path, storage.storage_options)
    return io.open_source(location, variable=storage.variable, series=storage.series)


def plan_output(
    operation: Operation, source: Source, target: Location, storage: Storage
) -> io.Target:
    specs = [operation.output_spec(image) for image in source.images]
    images = tuple(spec.image for spec in specs)
    return io.plan_target(
        replace(source, images=images) if specs[0].same_grid else Source(source.location, images),
        target,
        dtypes=[spec.dtype for spec in specs],
        axes=[spec.axes for spec in specs],
        chunks=storage.chunks,
        shards=storage.shards,
    )


class FileJob:
    """Making one runs every check that needs no worker, and writes nothing."""

    def __init__(self, operation: Operation, source: Source, target: Any, storage: Storage) -> None:
        self.operation = operation
        self.source = source
        self.target = parse_location(target, storage.storage_options)
        self._storage = storage
        io.check_apart(source.location, self.target)
        io.check_apart(source.location, checkpoint_folder(self.target))
        self._identity = {
            "settings": strict_json(operation.describe() | storage.describe()),
            "source": io.fingerprint(source),
        }
        self.finished: Report | None = None  # by an earlier run, which left nothing to do
        if not (storage.resume and self.can_resume()):
            self.finished = self._look_at_target()
        self.output = plan_output(operation, source, self.target, storage)

    @property
    def pixels(self) -> int:
        return sum(math.prod(image.pixels.shape) for image in self.source.images)

    def can_resume(self) -> bool:
        return checkpoint_folder(self.target).exists()

    def run(self, execution: Execution) -> Report:
        if self.finished is not None:
            return self.finished
        scratch = None
        if execution.scratch is not None:
            scratch = parse_location(execution.scratch, self._storage.storage_options)
            for image in (self.source.location, self.target):
                try:
                    io.check_apart(image, scratch / "mgtiles-job")
                except ValueError:
                    raise InputError(f"scratch {scratch} lies in {image}: move it out") from None
        checkpoint = Checkpoint(self.target, self._storage.storage_options)
        try:
            workspace = self._take_over(checkpoint)
            report = None if workspace else self._look_at_target()
            if report is None:
                workspace = workspace or checkpoint.begin(self._identity, scratch)
                report = self._work(checkpoint, workspace, execution)
        except BaseException:
            checkpoint.abandon()
            raise
        checkpoint.remove()
        return report

    def _look_at_target(self) -> Report | None:
        """The report of this very job, if it has been done; else check that it may be."""
        storage = self._storage
        record = io.read_record(self.target) if storage.resume and self.target.exists() else None
        if record is not None:
            changed = differences(record, self._identity)
            if not changed:
                return Report.from_dict(record["report"])
            if not storage.overwrite:
                raise FileExistsError(
                    f"{self.target} was finished by another job: {'; '.join(changed)}. "
                    "Pass overwrite to replace it"
                )
        io.check_target(self.source.location, self.target, overwrite=storage.overwrite)
        return None

    def _take_over(self, checkpoint: Checkpoint) -> DurableWorkspace | None:
        """An earlier run's work, if there is some and it is to be continued."""
        manifest = checkpoint.manifest()
        if manifest is None:
            return None
        workspace = checkpoint.reopen(manifest)
        changed = differences(manifest, self._identity)
        if self._storage.resume and changed:
            raise InputError(
                f"cannot resume {self.target}: {'; '.join(changed)}. Run it as before, "
                "or start again with overwrite and without resume"
            )
        if self._storage.resume:
            return workspace
        same_source = manifest["source"] == self._identity["source"]
        if same_source and workspace.has_finished_work() and not self._storage.overwrite:
            raise FileExistsError(
                f"{checkpoint.folder} holds an unfinished job: pass resume to finish it, "
                "or overwrite to start again"
            )
        return None

    def _work(
        self, checkpoint: Checkpoint, workspace: DurableWorkspace, execution: Execution
    ) -> Report:
        began = time.perf_counter()
        shared = [checkpoint.folder]
        if not workspace.knows(RECORD):
            io.check_target(self.source.location, self.target, overwrite=self._storage.overwrite)
            shared += [self.source.location, workspace.prepare()]
        with open_context(execution, workspace, choose_client(execution), shared) as context:
            small = self.pixels <= SMALL_JOB_PIXELS and self.output.needs_scratch
            builder = context
            if small and context.workers.share_memory and not workspace.has_finished_work():
                builder = replace(context, workspace=Workspace())
            record = context.run_once(
                RECORD, lambda: self._build(checkpoint.staged, builder, began)
            )
            stages = io.publish(checkpoint.staged, self.target, checkpoint.replaced)
            for number, stage in enumerate(stages):
                context.run_task_set(f"publish-{number}", stage)
        return Report.from_dict(record["report"])

    def _build(self, staged: Location, context: JobContext, began: float) -> dict[str, Any]:
        report = merge_reports(self._run_images(staged, context))
        report = replace(
            report, seconds=time.perf_counter() - began, notes=self.source.notes + report.notes
        )
        record = context.run_once(
            "report",
            lambda: {
                "format": RECORD_FORMAT,
                "version": __version__,
                **self._identity,
                "report": report.to_dict(),
            },
        )
        for number, stage in enumerate(self.output.finish(staged, context.array, record)):
            context.run_task_set(f"finish-{number}", stage)
        # Hours may have passed since the first look.
        io.check_target(self.source.location, self.target, overwrite=self._storage.overwrite)
        return record

    def _run_images(self, staged: Location, context: JobContext) -> dict[str, Report]:
        images = self.source.images
        outputs = [self.output.output(i, staged, context.array) for i in range(len(images))]

        def run(index: int) -> Report:
            own = context.for_image(index, alone=len(images) == 1)
            arguments = images[index], outputs[index], self.target.free_bytes(), own
            stored = own.run_once("report", lambda: self.operation.run(*arguments).to_dict())
            return Report.from_dict(stored)

        if len(images) == 1:
            return {images[0].name: run(0)}
        # A plate's fields are too small to keep a cluster busy one at a time.
        reports = {}
        context.monitor.begin("images", TileGrid((len(images),), (1,)))
        with ThreadPoolExecutor(min(context.capacity.threads, MOST_IMAGES_AT_ONCE)) as pool:
            try:
                for image, report in zip(images, pool.map(run, range(len(images))), strict=True):
                    reports[image.name] = report
                    context.monitor.tile_done()
            except BaseException:
                context.workers.stop()
                pool.shutdown(cancel_futures=True)
                raise
        return reports
