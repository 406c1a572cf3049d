"""The command `info`."""

from __future__ import annotations

import json
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.cli.summary import Summary
from mgtiles.denoising.dry_run import Forecast, forecast
from mgtiles.denoising.operation import Denoising
from mgtiles.formatting import counted, listed
from mgtiles.io import parse_location
from mgtiles.jobs.files import plan_output
from mgtiles.jobs.selection import open_selected
from mgtiles.runtime.console import Console
from mgtiles.runtime.context import open_context
from mgtiles.settings import Execution, Settings, Storage, parse_options

SHOWN_IMAGES = 4


def info(arguments: dict[str, Any]) -> int:
    path, as_json = arguments.pop("source"), arguments.pop("json", False)
    settings, execution, storage = parse_options(arguments, Settings, Execution, Storage)
    source = open_selected(path, storage, settings)
    target = plan_output(Denoising(settings), source, parse_location("output.zarr"), storage)
    with Console(), open_context(execution) as context:
        pairs = zip(source.images[:SHOWN_IMAGES], target.write_units, strict=False)
        described = [describe(forecast(image, settings, unit, context)) for image, unit in pairs]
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


def describe(job: Forecast) -> Summary:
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
