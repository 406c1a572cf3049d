"""The commands that look before a long run: `info`, `preview` and `--dry-run`."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.denoising.dry_run import Forecast, forecast, thread_seconds
from mgtiles.denoising.operation import Denoising
from mgtiles.formatting import byte_size, counted, duration, listed
from mgtiles.io import parse_location
from mgtiles.jobs.files import FileJob, open_input, plan_output
from mgtiles.runtime.console import Console
from mgtiles.runtime.context import open_context
from mgtiles.runtime.resources import check_space
from mgtiles.runtime.workers import WORKER_BASE_BYTES
from mgtiles.settings import Execution, Settings, Storage, parse_options

SHOWN_IMAGES = 4


@dataclass
class Summary:
    """Rows for a person, and the same as values for a program."""

    rows: list[tuple[str, str]] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)

    def add(self, label: str, text: str, **values: Any) -> None:
        self.rows.append((label, text))
        self.values |= values

    def to_dict(self) -> dict[str, Any]:
        return self.values

    def __str__(self) -> str:
        return "\n".join(f"{label:<9}{text}" for label, text in self.rows)


def info(arguments: dict[str, Any]) -> int:
    path, as_json = arguments.pop("source"), arguments.pop("json", False)
    settings, execution, storage = parse_options(arguments, Settings, Execution, Storage)
    source = open_input(path, storage)
    target = plan_output(Denoising(settings), source, parse_location("output.zarr"), storage)
    with Console(), open_context(execution) as context:
        pairs = zip(source.images[:SHOWN_IMAGES], target.write_units, strict=False)
        described = [_describe(forecast(image, settings, unit, context)) for image, unit in pairs]
    if as_json:
        extra = {"images": [image.name for image in source.images], "notes": source.notes}
        print(json.dumps(described[0].values | extra))
        return 0
    print(*described, sep="\n\n")
    if len(source.images) > SHOWN_IMAGES:
        print(f"\nand {counted(len(source.images) - SHOWN_IMAGES, 'more image')}")
    for note in source.notes:
        print(f"{'note':<9}{note}")
    return 0


def estimate(job: FileJob, settings: Settings, execution: Execution) -> Summary:
    """For several images, the first stands for all."""
    image = job.source.images[0]
    with open_context(execution, client=execution.client) as context:
        found = forecast(image, settings, job.output.write_units[0], context)
        scale = job.pixels / math.prod(image.pixels.shape)
        threads = min(context.capacity.threads, len(found.grid) * len(job.source.images))
        seconds = thread_seconds(found, settings, context) * scale / threads
    check_space("the output", job.output.size, found.plan.busy_share, job.target.free_bytes())
    memory = round(WORKER_BASE_BYTES + found.usage.task_memory)
    scratch = round(found.usage.scratch + job.output.size * job.output.needs_scratch)
    facts = _describe(found)
    facts.add("memory", f"{byte_size(memory)} per worker of one thread", memory_per_worker=memory)
    facts.add("scratch", f"{byte_size(scratch)} before compression", scratch_bytes=scratch)
    size = job.output.size
    facts.add("output", f"{byte_size(size)} before compression", output_bytes=size)
    facts.add("time", f"about {duration(seconds)} on {counted(threads, 'thread')}", seconds=seconds)
    return facts


def _describe(job: Forecast) -> Summary:
    image, plan, axes = job.checked.image, job.plan, job.checked.axes.letters
    pixels, facts = image.pixels, Summary()
    if image.name:
        facts.add("image", image.name)
    facts.add("shape", _by(pixels.shape), shape=pixels.shape)
    facts.add("axes", axes, axes=axes)
    facts.add("dtype", pixels.dtype.name, dtype=pixels.dtype.name)
    chunks = pixels.chunks if max(pixels.chunks) > 1 else None
    staged = "; they suit tiles badly, so they are copied to scratch once" * plan.stages_source
    facts.add("chunks", _by(chunks) + staged if chunks else "none", chunks=chunks)
    if job.checked.nodata:
        facts.add("nodata", ", ".join(map(str, job.checked.nodata)), nodata=job.checked.nodata)
    sigma = [level * image.unit for level in plan.model.sigma]
    noise = [*plan.findings, *plan.warnings]
    facts.add("noise", f"sigma {listed(sigma)}", sigma=sigma, noise=noise)
    for finding in noise:
        facts.add("", finding)
    facts.add(
        "tiles",
        f"{len(job.grid):,} of {_by(plan.tile)}, with a halo of {plan.halo}",
        tiles=len(job.grid),
        tile=plan.tile,
        halo=plan.halo,
    )
    cycles = plan.expected_cycles
    facts.add("cycles", f"about {cycles}" if cycles else "several rounds of them", cycles=cycles)
    return facts


def _by(shape: Shape) -> str:
    return " x ".join(map(str, shape))
