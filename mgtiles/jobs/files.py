"""A job from file to file: built beside the target, under a checkpoint, and published whole."""

from __future__ import annotations

import logging
import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mgtiles import __version__, io
from mgtiles.errors import InputError
from mgtiles.io import Location, Source, parse_location
from mgtiles.io.damage import vanished
from mgtiles.io.fingerprint import layout_digest
from mgtiles.io.metadata_notes import dropped_notes
from mgtiles.jobs import resuming
from mgtiles.jobs.building import Builder, final_place
from mgtiles.jobs.resuming import RECORD
from mgtiles.report import Report, merge_reports, strict_json
from mgtiles.runtime.checkpoint import Checkpoint, checkpoint_folder
from mgtiles.runtime.context import JobContext, choose_client, open_context
from mgtiles.runtime.operation import Operation
from mgtiles.runtime.scratch import Scratch
from mgtiles.settings import Execution, Reading, Storage

logger = logging.getLogger("mgtiles")

RECORD_FORMAT = 1
SMALL_JOB_PIXELS = 2**22  # done sooner than a store for its tiles could be set up
LONG_JOB_PIXELS = 2**27  # long enough that the user should hear at once what its output lacks


def open_input(path: Any, reading: Reading) -> Source:
    """Open the file, store or URL at `path`."""
    location = parse_location(path, reading.storage_options)
    return io.open_source(location, variable=reading.variable, series=reading.series)


def plan_output(
    operation: Operation, source: Source, target: Location, storage: Storage
) -> io.Target:
    """Return a checked plan for what `operation` makes of `source`. Nothing is written."""
    return _plan(operation, source, target, storage)[0]


def _plan(
    operation: Operation, source: Source, target: Location, storage: Storage
) -> tuple[io.Target, tuple[str, ...]]:
    """Return the plan, and notes on what the output will lack."""
    specs = [operation.output_spec(image) for image in source.images]
    images = tuple(spec.image for spec in specs)
    result = (
        replace(source, images=images) if specs[0].same_grid else Source(source.location, images)
    )
    output = io.plan_target(
        result,
        target,
        dtypes=[spec.dtype for spec in specs],
        axes=[spec.axes for spec in specs],
        chunks=storage.chunks,
        shards=storage.shards,
    )
    return output, (*getattr(output, "notes", ()), *dropped_notes(result, output, target.name))


class FileJob:
    """A job that is ready to run. Making one runs every check that needs no worker."""

    def __init__(self, operation: Operation, source: Source, target: Any, storage: Storage) -> None:
        self.operation = operation
        self.source = source
        self.target = parse_location(target, storage.storage_options)
        self._storage = storage
        io.check_apart(source.location, self.target)
        io.check_apart(source.location, checkpoint_folder(self.target))
        settings = strict_json(operation.describe() | storage.describe())
        axes_given = any(settings.get(name) is not None for name in ("axes", "channel_axis"))
        self._identity = {
            "settings": settings,
            "source": io.fingerprint(source, axes_given=axes_given),
        }
        self.finished: Report | None = None  # by an earlier run, which left nothing to do
        if not (storage.resume and self.can_resume()):
            self.finished = self._finished_report()
        self.output, self.output_notes = _plan(operation, source, self.target, storage)

    @property
    def pixels(self) -> int:
        return sum(math.prod(image.pixels.shape) for image in self.source.images)

    def can_resume(self) -> bool:
        return checkpoint_folder(self.target).exists()

    def run(self, execution: Execution) -> Report:
        """Do what is left of the job, and return its report."""
        if self.finished is not None:
            return self.finished
        scratch = self._scratch_root(execution)
        checkpoint = Checkpoint(self.target, self._storage.storage_options)
        try:
            resumed = resuming.take_over(checkpoint, self.source, self._identity, self._storage)
            report = None if resumed else self._finished_report()
            if report is None:
                if not resumed:
                    checkpoint.begin(
                        self._identity | {"layout": layout_digest(self.source)}, scratch
                    )
                report = self._work(checkpoint, execution)
        except BaseException as error:
            # The storage may be what failed, and the first error says more than a second would.
            if isinstance(error, resuming.SOURCE_FAULTS):
                with suppress(OSError):
                    resuming.note_source_fault(checkpoint)
            with suppress(OSError):
                checkpoint.abandon()
            raise
        checkpoint.remove()
        return report

    def _scratch_root(self, execution: Execution) -> Location | None:
        if execution.scratch is None:
            return None
        scratch = parse_location(execution.scratch, self._storage.storage_options)
        for image in (self.source.location, self.target):
            try:
                io.check_apart(image, scratch / "mgtiles-job")
            except InputError:
                raise InputError(f"scratch {scratch} lies in {image}: move it out") from None
        return scratch

    def _finished_report(self) -> Report | None:
        """Return the report of this very job if it has been done; else check that it may be."""
        report = resuming.finished_report(self.target, self._identity, self._storage)
        if report is None:
            self._check_target()
        return report

    def _check_target(self) -> None:
        io.check_target(self.source.location, self.target, overwrite=self._storage.overwrite)

    def _work(self, checkpoint: Checkpoint, execution: Execution) -> Report:
        began = time.perf_counter()
        record = checkpoint.journal.recall(RECORD)
        shared, files = [checkpoint.folder], []
        if record is None:
            self._check_target()
            shared += [self.source.location, checkpoint.scratch.prepare()]
        elif strict_json(io.read_record(self.target)) == strict_json(record):  # published
            return Report.from_dict(record["report"])
        client = choose_client(execution)
        if record is None and client is not None and self.source.location.is_local:
            files = [*self.source.files()]
        with open_context(
            execution, checkpoint.scratch, client, shared, source_files=files
        ) as bare:
            context = bare.with_journal(checkpoint.journal, checkpoint.token)
            if record is None:
                resuming.check_restored_source(checkpoint, self.source, self._identity, context)
                if (
                    self._is_small()
                    and client is None
                    and not checkpoint.journal.has_finished_work()
                ):
                    context = replace(bare, scratch=Scratch(), token=checkpoint.token)
                record = self._build(checkpoint, context, began)
                record = checkpoint.journal.record(RECORD, record)
            self._publish(checkpoint, context, strict_json(record))
        return Report.from_dict(record["report"])

    def _is_small(self) -> bool:
        return self.pixels <= SMALL_JOB_PIXELS and self.output.needs_scratch

    def _build(self, checkpoint: Checkpoint, context: JobContext, began: float) -> dict[str, Any]:
        """Make the staged output, and return the record that it holds."""
        for note in self.output_notes if self.pixels >= LONG_JOB_PIXELS else ():
            logger.info("note: %s", note)
        builder = Builder(self.operation, self.source, self.output, checkpoint, context)
        report = merge_reports(builder.run_images())
        if (record := context.recall("report")) is None:
            notes = tuple(dict.fromkeys((*self.source.notes, *report.notes, *self.output_notes)))
            report = replace(report, seconds=time.perf_counter() - began, notes=notes)
            header = {"format": RECORD_FORMAT, "version": __version__, **self._identity}
            record = context.record("report", header | {"report": report.to_dict()})
        builder.finish(strict_json(record))
        if not (staged := checkpoint.staged(final_place(self.source, context))).exists():
            raise vanished(staged)
        # Hours may have passed since the first look at either.
        resuming.check_unchanged(checkpoint, self.source, self._identity)
        self._check_target()
        return record

    def _publish(self, checkpoint: Checkpoint, context: JobContext, record: dict[str, Any]) -> None:
        staged = checkpoint.staged(final_place(self.source, context))
        # A staged output that is gone was published by the last run, unless another's is there.
        if not staged.exists() and strict_json(io.read_record(self.target)) not in (None, record):
            raise vanished(staged)
        for number, tasks in enumerate(io.publish(staged, self.target, checkpoint.replaced)):
            context.run_task_set(f"publish-{number}", tasks)
