"""What `--dry-run` prints: one job's plan and costs, and the totals of a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mgtiles.cli.info import describe
from mgtiles.cli.summary import Summary
from mgtiles.denoising.dry_run import forecast, thread_seconds
from mgtiles.formatting import byte_size, counted, duration
from mgtiles.jobs.files import FileJob
from mgtiles.runtime.context import open_context
from mgtiles.runtime.resources import check_space
from mgtiles.runtime.workers import WORKER_BASE_BYTES
from mgtiles.settings import Execution, Settings


def estimate(job: FileJob, settings: Settings, execution: Execution) -> Summary:
    """Return the job's plan and costs. For several images, the first stands for all."""
    image = job.source.images[0]
    with open_context(execution, client=execution.client) as context:
        found = forecast(image, settings, job.output.write_units[0], context)
        scale = job.pixels / math.prod(image.pixels.shape)
        threads = min(context.capacity.threads, len(found.grid) * len(job.source.images))
        seconds = thread_seconds(found, settings, context) * scale / threads
    check_space("the output", job.output.size, found.plan.busy_share, job.target.free_bytes())
    memory = round(WORKER_BASE_BYTES + found.usage.task_memory)
    scratch = round(found.usage.scratch + job.output.size * job.output.needs_scratch)
    summary = describe(found)
    summary.values["notes"] = list(job.source.notes)
    _add_costs(summary, memory, scratch, job.output.size)
    summary.add(
        "time", f"about {duration(seconds)} on {counted(threads, 'thread')}", seconds=seconds
    )
    summary.headline = f"{byte_size(job.output.size)}, about {duration(seconds)}"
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
