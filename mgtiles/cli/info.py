"""The command `info`."""

from __future__ import annotations

import json
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.cli.summary import Summary
from mgtiles.denoising.dry_run import Forecast, forecast
from mgtiles.denoising.operation import Denoising
from mgtiles.formatting import counted, listed
from mgtiles.io import Image, parse_location
from mgtiles.jobs.files import plan_output
from mgtiles.jobs.selection import open_selected
from mgtiles.report import strict_json
from mgtiles.runtime.console import Console
from mgtiles.runtime.context import open_context
from mgtiles.settings import Execution, Settings, Storage, parse_options

SHOWN_IMAGES = 4
SHOWN_CHANNELS = 12


def info(arguments: dict[str, Any]) -> int:
    path, as_json = arguments.pop("source"), arguments.pop("json", False)
    settings, execution, storage = parse_options(arguments, Settings, Execution, Storage)
    with Console(), open_context(execution) as context:
        source = open_selected(path, storage, settings)
        target = plan_output(Denoising(settings), source, parse_location("output.zarr"), storage)
        pairs = zip(source.images[:SHOWN_IMAGES], target.write_units, strict=False)
        described = [describe(forecast(image, settings, unit, context)) for image, unit in pairs]
    if as_json:
        names = [image.name for image in source.images]
        notes = [*source.notes, *described[0].values["notes"]]
        print(json.dumps(strict_json(described[0].values | {"images": names, "notes": notes})))
        return 0
    print(*described, sep="\n\n")
    if len(source.images) > SHOWN_IMAGES:
        print(f"\nand {counted(len(source.images) - SHOWN_IMAGES, 'more image')}")
    for note in source.notes:
        print(f"{'note':<9}{note}")
    return 0


def describe(job: Forecast) -> Summary:
    """Return an image's layout, and what its plan found."""
    summary, image = Summary(), job.checked.image
    _add_layout(summary, job)
    _add_spacing(summary, image, job.checked.axes.letters)
    _add_plan(summary, job)
    summary.add_notes(image.notes)
    return summary


def _add_layout(summary: Summary, job: Forecast) -> None:
    image, axes = job.checked.image, job.checked.axes.letters
    pixels, dimensions = image.pixels, image.metadata.dimensions
    if image.name:
        summary.add("image", image.name)
    summary.add("shape", _by(pixels.shape), shape=pixels.shape)
    summary.add("axes", f"{axes} ({', '.join(dimensions)})" if dimensions else axes, axes=axes)
    if names := job.checked.channel_names:
        text = ", ".join(names[:SHOWN_CHANNELS]) + ", ..." * (len(names) > SHOWN_CHANNELS)
        summary.add("channels", text, channels=names)
    summary.add("dtype", pixels.dtype.name, dtype=pixels.dtype.name)
    chunks = pixels.chunks if max(pixels.chunks) > 1 else None
    copied = "; they suit tiles badly, so they are copied to scratch once" * job.plan.stages_source
    summary.add("chunks", _by(chunks) + copied if chunks else "none", chunks=chunks)
    if job.checked.nodata:
        summary.add("nodata", ", ".join(map(str, job.checked.nodata)), nodata=job.checked.nodata)


def _add_spacing(summary: Summary, image: Image, axes: str) -> None:
    spacing, origin = image.metadata.spacing, image.metadata.origin
    if steps := {letter: spacing[letter] for letter in axes if letter in spacing}:
        text = (f"{letter} {size:.6g} {unit}".strip() for letter, (size, unit) in steps.items())
        summary.add("spacing", ", ".join(text), spacing=steps)
    if starts := {letter: origin[letter] for letter in axes if origin.get(letter)}:
        text = (f"{letter} {start:.8g}" for letter, start in starts.items())
        summary.add("origin", ", ".join(text), origin=starts)


def _add_plan(summary: Summary, job: Forecast) -> None:
    plan, axes = job.plan, job.checked.axes
    sigma = [level * job.checked.image.unit for level in plan.model.sigma]
    findings = [*plan.findings, *plan.warnings]
    summary.add("noise", f"sigma {listed(sigma)}", sigma=sigma, noise=findings)
    for finding in findings:
        summary.add("", finding)
    halo, across = job.recipe.halo[axes.plane[0]], ""
    summary.values["refine"] = plan.refine
    if plan.refine == "3d" and axes.depth is not None:
        letter = axes.letters[axes.depth]
        summary.add("refine", f"3d, along {letter}", depth_axis=letter)
        across = f", and {job.recipe.halo[axes.depth]} along {letter}"
    elif plan.refine != "off":
        summary.add("refine", plan.refine)
    tiles = f"{len(job.grid):,} of {_by(plan.tile)}, with a halo of {halo}{across}"
    summary.add("tiles", tiles, tiles=len(job.grid), tile=plan.tile, halo=halo)
    cycles = plan.expected_cycles
    summary.add("cycles", f"about {cycles}" if cycles else "several rounds of them", cycles=cycles)


def _by(shape: Shape) -> str:
    return " x ".join(map(str, shape))
