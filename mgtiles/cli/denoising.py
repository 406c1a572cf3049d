"""The command `denoise`, for one source or many."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mgtiles import io
from mgtiles.cli.batch import Batch
from mgtiles.cli.dry_run import estimate, starting_seconds, total
from mgtiles.cli.runner import Runner, resume_hint, run_job
from mgtiles.cli.summary import Summary
from mgtiles.denoising.operation import Denoising
from mgtiles.errors import InputError, RefusalError
from mgtiles.io import Location, parse_location
from mgtiles.io.formats.table import FORMATS
from mgtiles.jobs.files import FileJob
from mgtiles.jobs.selection import open_selected
from mgtiles.runtime.console import Console
from mgtiles.settings import Execution, Settings, Storage, parse_options


def denoise(arguments: dict[str, Any]) -> int:
    sources, target = arguments.pop("sources"), arguments.pop("target")
    suffix, debug = arguments.pop("format", None), arguments.pop("debug", False)
    importing = time.monotonic() - arguments.pop("began")
    runner, dry_run = Runner(arguments), arguments.pop("dry_run", False)
    settings, execution, storage = parse_options(arguments, Settings, Execution, Storage)
    suffix = None if suffix is None else _checked_suffix(suffix)
    folder = _output_folder(sources, target, suffix, storage)
    opening: dict[FileJob, float] = {}  # the seconds that it took to make each job

    def prepare(path: str) -> FileJob:
        began = time.monotonic()
        with Console(notices_only=execution.progress is False):
            source = open_selected(path, storage, settings)
            into = target if folder is None else folder / io.output_name(source.location, suffix)
            job = FileJob(Denoising(settings), source, into, storage)
        opening[job] = time.monotonic() - began
        return job

    def foresee(job: FileJob, queue: list[FileJob], execution: Execution) -> Summary:
        starting = starting_seconds(queue, execution, importing) if job is queue[0] else 0
        return estimate(job, settings, execution, opening[job] + starting)

    if folder is None:
        job = prepare(sources[0])
        if not dry_run:
            return runner.run_one(job, execution)
        with runner.cluster([job], execution, may_start=False) as execution:
            found = foresee(job, [job], execution)
        runner.show(found)
        return 0

    paths = {_safe_name(path, storage): path for path in sources}
    batch = Batch(len(paths), as_json=runner.as_json, debug=debug)
    jobs = _prepare_all(paths, prepare, storage, batch)
    queue = [*jobs.values()]
    with (
        resume_hint([] if dry_run else queue),
        runner.cluster(queue, execution, may_start=not dry_run) as execution,
    ):
        for place, (name, job) in enumerate(jobs.items(), 1):
            with batch.attempt(name):
                if dry_run:
                    batch.estimated(name, job, foresee(job, queue, execution))
                else:
                    batch.ran(name, job, job.finished or run_job(job, execution), queue[place:])
    return batch.finish(total([*batch.outcomes.values()]) if dry_run else None)


def _prepare_all(
    paths: dict[str, str], prepare: Callable[[str], FileJob], storage: Storage, batch: Batch
) -> dict[str, FileJob]:
    """Return the job of each source that passes its checks. They all come before any work."""
    sources = set()
    for path in paths.values():
        with suppress(RefusalError):  # it is reported below
            sources.add(parse_location(path, storage.storage_options))
    jobs: dict[str, FileJob] = {}
    bound_for: dict[Location, Location] = {}
    for name, path in paths.items():
        with batch.attempt(name):
            job = prepare(path)
            if job.target in sources:
                raise InputError(f"its output would replace {job.target}, which is also a source")
            first = bound_for.setdefault(job.target, job.source.location)
            if first != job.source.location:
                raise InputError(f"{first} is also bound for {job.target}")
            jobs[name] = job
    return jobs


def _checked_suffix(given: str) -> str:
    """Return the suffix that `--format` names, with its dot."""
    suffix = "." + given.lower().removeprefix(".").replace("-", ".")
    writable = [row for row in FORMATS if row.writer]
    if not re.fullmatch(r"(\.\w+)+", suffix) or not any(
        suffix.endswith(r.suffixes) for r in writable
    ):
        usual = ", ".join(row.suffixes[0].removeprefix(".") for row in writable)
        raise InputError(
            f"format must be a suffix such as ome.zarr, ome.tif, {usual}, not {given!r}"
        )
    return suffix


def _output_folder(
    sources: list[str], target: str, suffix: str | None, storage: Storage
) -> Location | None:
    """Return the target if it stands for a folder of outputs, and None if for one image."""
    location = parse_location(target, storage.storage_options)
    if not (io.names_a_format(location) or io.is_store(location)):
        if len(sources) > 1 or suffix:
            return location
        # A folder of slices is one image, and so is the folder that it goes to.
        source = parse_location(sources[0], storage.storage_options)
        return location if target.endswith("/") and not io.is_slices(source) else None
    if len(sources) > 1:
        raise InputError(
            f"{len(sources)} sources need a folder as the last argument, not {location}"
        )
    if suffix and not location.name.lower().endswith(suffix):
        raise InputError(f"the name of {location} gives another format: leave out --format")
    return None


def _safe_name(path: str, storage: Storage) -> str:
    """Return the path without the credentials that a URL may hold."""
    return str(parse_location(path, storage.storage_options)) if "://" in path else path
