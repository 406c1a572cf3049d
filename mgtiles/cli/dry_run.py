"""What `--dry-run` prints: one job's plan and costs, and the totals of a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import PurePosixPath

from mgtiles.cli.info import describe
from mgtiles.cli.runner import needs_processes
from mgtiles.cli.summary import Summary
from mgtiles.denoising.dry_run import forecast, time_tiles
from mgtiles.formatting import byte_size, counted, duration
from mgtiles.jobs.files import FileJob
from mgtiles.runtime.context import open_context
from mgtiles.runtime.limits import usable_cores
from mgtiles.runtime.resources import check_space
from mgtiles.runtime.workers import WORKER_BASE_BYTES
from mgtiles.settings import Execution, Settings

FILE_SECONDS = 0.03  # for the checkpoint, the journal and publishing
CLUSTER_SECONDS = 3.0  # to start a local cluster, load mgtiles on it, and stop it
# One task writes a single file, after the tiles. Seconds for each byte, by the name's suffix:
WRITING_SECONDS = {".png": 40e-9, ".gz": 25e-9}
PLAIN_WRITING_SECONDS = 4e-9


def starting_seconds(jobs: Sequence[FileJob], execution: Execution, importing: float) -> float:
    """Return the time before the first job: for imports, and for any local cluster."""
    pixels = sum(job.pixels for job in jobs)
    starts_cluster = execution.client is None and needs_processes(pixels, execution)
    # The command's time includes the imports and the report's does not: aim between the two.
    return importing / 2 + CLUSTER_SECONDS * starts_cluster


def estimate(job: FileJob, settings: Settings, execution: Execution, before: float) -> Summary:
    """Return the job's plan and costs, given the seconds that pass `before` it begins.

    For several images, the first stands for all.
    """
    images, size = job.source.images, job.output.size
    with open_context(execution, client=execution.client) as context:
        found = forecast(images[0], settings, job.output.write_units[0], context)
        loading, one_thread = time_tiles(found, settings, context)
        threads = min(context.capacity.threads, len(found.grid) * len(images))
    at_once = threads if execution.client else min(threads, usable_cores())
    scale = job.pixels / math.prod(images[0].pixels.shape)
    later_images = (len(images) - 1) / at_once * (FILE_SECONDS + found.sampling_seconds)
    seconds = before + FILE_SECONDS + found.planning_seconds + loading + later_images
    seconds += one_thread * scale / at_once
    if job.output.needs_scratch:
        suffix = PurePosixPath(job.target.name).suffix.lower()
        seconds += size * WRITING_SECONDS.get(suffix, PLAIN_WRITING_SECONDS)
    check_space("the output", size, found.plan.busy_share, job.target.free_bytes())
    memory = round(WORKER_BASE_BYTES + found.usage.task_memory)
    summary = describe(found)
    _add_costs(summary, memory, round(found.usage.scratch + size * job.output.needs_scratch), size)
    text = f"about {duration(seconds)} on {counted(threads, 'thread')}"
    summary.add("time", text, seconds=seconds)
    summary.add_notes([*job.source.notes, *job.output_notes])
    summary.headline = f"{byte_size(size)}, about {duration(seconds)}"
    return summary


def total(estimates: Sequence[Summary]) -> Summary:
    """Return the costs of jobs that run one after another."""

    def each(key: str) -> list[float]:
        return [found.values[key] for found in estimates] or [0]

    summary, seconds = Summary(), sum(each("seconds"))
    summary.add("total", counted(len(estimates), "source"), sources=len(estimates))
    memory, scratch = max(each("memory_per_worker")), max(each("scratch_bytes"))
    _add_costs(summary, memory, scratch, sum(each("output_bytes")))
    summary.add("time", f"about {duration(seconds)}", seconds=seconds)
    return summary


def _add_costs(summary: Summary, memory: float, scratch: float, output: float) -> None:
    summary.add("memory", f"{byte_size(memory)} per worker of one thread", memory_per_worker=memory)
    summary.add("scratch", f"{byte_size(scratch)} before compression", scratch_bytes=scratch)
    summary.add("output", f"{byte_size(output)} before compression", output_bytes=output)
