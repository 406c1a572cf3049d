"""Where the jobs of a command run, and what is said of them."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from mgtiles.cli.errors import say
from mgtiles.errors import InputError
from mgtiles.jobs.files import FileJob
from mgtiles.report import Report, strict_json
from mgtiles.runtime.clusters import join_cluster, local_device, local_gpus, start_cluster
from mgtiles.runtime.console import Console
from mgtiles.settings import Execution

LARGE_JOB_PIXELS = 2**27  # below this, threads are done before a cluster would be up


class Runner:
    """Takes the flags that say where jobs run and how their reports are printed."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self.as_json = arguments.pop("json", False)
        self._scheduler = arguments.pop("scheduler", None)
        if self._scheduler is not None and "workers" in arguments:
            raise InputError("give --workers (a local cluster) or --scheduler, not both")

    @contextmanager
    def cluster(
        self, jobs: Sequence[FileJob], execution: Execution, *, may_start: bool = True
    ) -> Iterator[Execution]:
        pixels = sum(job.pixels for job in jobs if job.finished is None)
        opened: AbstractContextManager[Any] = nullcontext()
        if pixels and self._scheduler is not None:
            opened = join_cluster(self._scheduler)
        elif pixels and may_start and needs_processes(pixels, execution):
            opened = start_cluster(execution.workers, execution.device)
        shown = execution.progress
        with Console(at_once=shown is True, notices_only=shown is False), opened as client:
            yield execution if client is None else replace(execution, client=client, workers=None)

    def run_one(self, job: FileJob, execution: Execution) -> int:
        with resume_hint([job]), self.cluster([job], execution) as execution:
            report = run_job(job, execution)
        self.show(report)
        return 0

    def show(self, outcome: Any) -> None:
        print(json.dumps(strict_json(outcome.to_dict())) if self.as_json else outcome)


def needs_processes(pixels: int, execution: Execution) -> bool:
    """Return whether a local cluster beats threads. One GPU is fed best by one process."""
    if execution.workers:
        return True
    if pixels < LARGE_JOB_PIXELS and execution.device != "cuda":
        return False
    return local_device(execution.device) == "cpu" or len(local_gpus()) > 1


def run_job(job: FileJob, execution: Execution) -> Report:
    if job.finished is not None:
        say(f"{job.target} is already finished")
    return job.run(execution)


@contextmanager
def resume_hint(jobs: Sequence[FileJob]) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        refused = isinstance(error, FileExistsError | FileNotFoundError | BlockingIOError)
        stopped = isinstance(error, KeyboardInterrupt)
        if jobs and (stopped or (not refused and any(job.can_resume() for job in jobs))):
            error.add_note("to carry on, run the same command with --resume")
        raise
