"""The commands `ct` and `mri`."""

from __future__ import annotations

import math
from typing import Any

from mgtiles.cli.runner import Runner
from mgtiles.cli.summary import Summary
from mgtiles.errors import DataWarning, warn
from mgtiles.formatting import byte_size, counted, duration, listed
from mgtiles.jobs.files import FileJob
from mgtiles.jobs.raw_files import ct_job, mri_job
from mgtiles.reconstruction.ct.problem import CtProblem
from mgtiles.reconstruction.dry_run import forecast
from mgtiles.reconstruction.operation import Reconstruction, Tiling
from mgtiles.reconstruction.stack import Stack
from mgtiles.runtime.context import open_context
from mgtiles.runtime.resources import check_space
from mgtiles.runtime.workers import WORKER_BASE_BYTES
from mgtiles.settings import Execution, ReconstructionSettings, Storage, parse_options

CT_FLAGS = ("angles", "flats", "darks", "center", "nonnegative", "suppress_rings", "size")
MRI_FLAGS = ("mask", "maps", "coil_axis")


def ct(arguments: dict[str, Any]) -> int:
    runner, is_dry_run = Runner(arguments), arguments.pop("dry_run", False)
    job, execution = _make_job(ct_job, arguments, CT_FLAGS)
    if not is_dry_run:
        return runner.run_one(job, execution)
    with runner.cluster([job], execution, may_start=False) as execution:
        summary = _estimate(job, execution)
    runner.show(summary)
    return 0


def mri(arguments: dict[str, Any]) -> int:
    runner = Runner(arguments)
    arguments["magnitude"] = not arguments.pop("complex", False)
    return runner.run_one(*_make_job(mri_job, arguments, (*MRI_FLAGS, "magnitude")))


def _make_job(
    make: Any, arguments: dict[str, Any], flags: tuple[str, ...]
) -> tuple[FileJob, Execution]:
    source, target = arguments.pop("source"), arguments.pop("target")
    own = {name: arguments.pop(name) for name in flags if name in arguments}
    if isinstance(arguments.get("sigma"), list) and len(arguments["sigma"]) == 1:
        (arguments["sigma"],) = arguments["sigma"]
    settings, execution, storage = parse_options(
        arguments, ReconstructionSettings, Execution, Storage
    )
    return make(source, target, settings, storage, **own), execution


def _estimate(job: FileJob, execution: Execution) -> Summary:
    """Return what `ct --dry-run` prints: the scan as it was understood, and the job's costs."""
    operation, data = job.operation, job.source.images[0].pixels
    assert isinstance(operation, Reconstruction) and isinstance(operation.problem, CtProblem)
    tiling = Tiling(Stack(operation.problem, data), job.output.write_units[0])
    with open_context(execution, client=execution.client) as context:
        found = forecast(operation, tiling, context)
        threads = min(context.capacity.threads, len(tiling.grid))
    check_space("the output", job.output.size, 1, job.target.free_bytes())
    for message in found.survey.warnings:
        warn(message, DataWarning)
    summary = _describe_scan(operation.problem, data.shape[0], found.survey.center)
    summary.add("noise", f"sigma {listed([found.survey.sigma])}", sigma=[found.survey.sigma])
    shape, tasks = tiling.grid.shape, len(tiling.grid)
    summary.add("result", f"{_by(shape)}, in {counted(tasks, 'tile')}", shape=shape, tiles=tasks)
    summary.add("cycles", f"about {found.cycles} for each slice", cycles=found.cycles)
    memory, size = round(WORKER_BASE_BYTES + tiling.task_memory), job.output.size
    copy = math.prod(data.shape) * data.dtype.itemsize * tiling.needs_rechunking
    scratch, seconds = copy + size * job.output.needs_scratch, found.thread_seconds / threads
    summary.add("memory", f"{byte_size(memory)} per worker of one thread", memory_per_worker=memory)
    summary.add("scratch", f"{byte_size(scratch)} before compression", scratch_bytes=scratch)
    summary.add("output", f"{byte_size(size)} before compression", output_bytes=size)
    time = f"about {duration(seconds)} on {counted(threads, 'thread')}"
    summary.add("time", time, seconds=seconds)
    summary.values["notes"] = [*job.source.notes, *found.survey.notes]
    summary.rows += [("note", note) for note in summary.values["notes"]]
    summary.values["notes"] += found.survey.warnings
    return summary


def _describe_scan(problem: CtProblem, frames: int, found_center: float | None) -> Summary:
    summary, views = Summary(), problem.shape[0]
    flats = len(problem.frames.flat_times) if problem.frames else 0
    darks = frames - views - flats
    kind = f"counts, with {counted(flats, 'flat')} and {counted(darks, 'dark')}"
    data = f"{_by(problem.shape)} {kind if flats else 'line integrals'}"
    summary.add("data", data, data_shape=problem.shape, flats=flats, darks=darks)
    low, high = float(problem.angles.min()), float(problem.angles.max())
    summary.add("angles", f"{views} from {low:.5g} to {high:.5g} degrees", angles=[low, high])
    center = problem.center if found_center is None else found_center
    summary.add("center", f"{center:g}" + ", found" * (found_center is not None), center=center)
    return summary


def _by(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
