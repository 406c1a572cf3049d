"""Denoise a small region in a few ways, as the whole job would, to look at before a long run."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles import validation
from mgtiles.api.array_input import ArrayInput
from mgtiles.arrays.boxes import Box, grow, with_halo, within
from mgtiles.arrays.kinds import on_host
from mgtiles.arrays.nodata import as_floats, unmasked
from mgtiles.arrays.selection import Indices
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Sample, make_plan, take_sample
from mgtiles.denoising.recipe import Recipe
from mgtiles.errors import InputError, InputTypeError
from mgtiles.io import Image
from mgtiles.jobs.lazy_core import CoreDenoiser, single_pass_recipe
from mgtiles.jobs.selection import open_selected
from mgtiles.noise import Survey
from mgtiles.runtime.context import open_context
from mgtiles.settings import Execution, Reading, Settings, Storage, parse_options

SIDE = 384
MOST_PIXELS = 4096**2
MOST_CHANNELS = 8
CUT_SLICES = 64
MOST_CYCLES = 128  # where the plan cannot tell how many are needed


@dataclass(frozen=True)
class Column:
    """One way to denoise."""

    label: str
    recipe: Recipe
    noise: Survey
    sigma: tuple[float, ...]
    findings: tuple[str, ...]


@dataclass(frozen=True)
class Section:
    """A plane through the image. Its arrays are (rows, columns, channels), NaN where absent."""

    label: str
    original: Any
    results: list[Any]  # one for each column
    aspect: float  # a pixel's height over its width


@dataclass(frozen=True)
class Preview:
    checked: CheckedImage
    channels: Sequence[int]  # the position of each in the source
    columns: list[Column]
    region: Section
    cut: Section | None  # across the slices of a volume, through the region's middle row


def make_preview(
    source: Any,
    region: Sequence[int] | None,
    ways: Mapping[str, Mapping[str, Any]],
    options: Mapping[str, Any],
) -> Preview:
    """Return a region of the middle slice, denoised with `options` and each of the `ways`."""
    if "strength" in options:
        raise InputTypeError("a preview takes strengths, not strength")
    is_path = isinstance(source, str | os.PathLike)
    # In floats, so that what was removed is not mostly rounding.
    parsed = {
        label: parse_options({**options, **way, "dtype": "float64"}, Settings, Execution, Storage)
        for label, way in ways.items()
    }
    settings, execution, reading = [*parsed.values()][-1]
    if settings.method != "descent":
        raise InputError("a preview compares strengths, which apply to method 'descent' only")
    image, indices = _open(source, reading, settings)
    checked = CheckedImage.of(image, settings)
    box = _region_box(checked, region)
    columns = _plan(
        image, {label: own[0] for label, own in parsed.items()}, execution, in_memory=not is_path
    )
    section = partial(_section, checked, columns, indices)
    across = _axis_to_cut(checked)
    cut = None if across is None else section(_cut_box(checked, box, across), across)
    channels = (0,) if checked.axes.channel is None else indices[checked.axes.channel]
    return Preview(checked, channels, columns, section(box, checked.axes.plane[0]), cut)


def _open(source: Any, reading: Reading, settings: Settings) -> tuple[Image, Indices]:
    """Return the source's first image, and the positions in the source that it holds."""
    if isinstance(source, str | os.PathLike):
        opened = open_selected(source, reading, settings)
        image, indices = opened.images[0], getattr(opened, "indices", ())
    else:
        given = ArrayInput.of(source, reading, settings)
        image, indices = given.images[0], given.indices
        if (array := given.dask_array(0)) is not None:
            from mgtiles.jobs.lazy import BatchedRaster

            image = replace(image, pixels=BatchedRaster(array, None))
    return image, indices[0] if indices else tuple(map(range, image.pixels.shape))


def _plan(
    image: Image, ways: Mapping[str, Settings], execution: Execution, *, in_memory: bool
) -> list[Column]:
    samples: dict[Settings, Sample] = {}
    columns = []
    with open_context(replace(execution, client=None), in_memory=in_memory) as context:
        for label, settings in ways.items():
            checked, any_strength = CheckedImage.of(image, settings), replace(settings, strength=1)
            if any_strength not in samples:
                samples[any_strength] = take_sample(checked, settings, context)
            sample = samples[any_strength]
            plan = make_plan(checked, settings, (1,) * len(image.pixels.shape), context, sample)
            cycles = min(settings.max_cycles, MOST_CYCLES)
            recipe = single_pass_recipe(plan, checked, settings, context.device, cycles)
            sigma = tuple(level * image.unit for level in plan.model.sigma)
            findings = image.notes + plan.findings + plan.warnings
            columns.append(Column(label, recipe, sample.noise, sigma, findings))
    return columns


def _region_box(checked: CheckedImage, region: Sequence[int] | None) -> Box:
    shape, axes = checked.image.pixels.shape, checked.axes
    height, width = (shape[axis] for axis in axes.plane)
    if region is None:
        region = (max(height - SIDE, 0) // 2, max(width - SIDE, 0) // 2, SIDE, SIDE)
    if len(given := validation.several(region)) != 4:
        raise InputError(f"region must be (y, x, height, width), not {region!r}")
    y, x = map(partial(validation.whole, "a region's corner", least=0), given[:2])
    rows, columns = map(partial(validation.whole, "a region's size", least=1), given[2:])
    if y >= height or x >= width:
        raise InputError(f"the region starts at ({y}, {x}), outside the {height} x {width} image")
    rows, columns = min(rows, height - y), min(columns, width - x)
    if rows * columns > MOST_PIXELS:
        raise InputError(f"a region of {rows} x {columns} is too large: 4096 x 4096 at most")
    box = [slice(size // 2, size // 2 + 1) for size in shape]
    box[axes.plane[0]], box[axes.plane[1]] = slice(y, y + rows), slice(x, x + columns)
    if axes.channel is not None:
        box[axes.channel] = slice(0, min(shape[axes.channel], MOST_CHANNELS))
    return tuple(box)


def _axis_to_cut(checked: CheckedImage) -> int | None:
    """Return the depth axis, else Z, else the last axis of slices, if it has several."""
    axes, shape = checked.axes, checked.image.pixels.shape
    long = [axis for axis in axes.slices if shape[axis] > 1 and axes.letters[axis] != "C"]
    return max(long, key=lambda a: (a == axes.depth, axes.letters[a] == "Z", a), default=None)


def _cut_box(checked: CheckedImage, region: Box, across: int) -> Box:
    box, y = list(region), checked.axes.plane[0]
    middle = (region[y].start + region[y].stop) // 2
    box[y] = slice(middle, middle + 1)
    box[across] = grow(region[across], CUT_SLICES // 2, checked.image.pixels.shape[across])
    return tuple(box)


def _section(
    checked: CheckedImage, columns: Sequence[Column], indices: Indices, core: Box, down: int
) -> Section:
    """Denoise `core`, which is flat except along the axis `down`, X and the channels."""
    image, axes = checked.image, checked.axes
    halo = tuple(map(max, zip(*(column.recipe.halo for column in columns), strict=True)))
    around = with_halo(core, halo, image.pixels.shape)
    raw, valid = image.pixels.read(around), image.metadata.valid_range
    original = on_host(as_floats(raw[within(core, around)], checked.nodata, valid))
    shown = [down, axes.plane[1], *([] if axes.channel is None else [axes.channel])]

    def upright(values: Any) -> Any:
        values = np.where(np.isnan(original), np.nan, on_host(unmasked(values)))
        moved = np.moveaxis(values, shown, range(len(shown)))
        return moved.reshape(*moved.shape[:2], -1) * image.unit + image.metadata.offset

    results = []
    for column in columns:
        window = with_halo(core, column.recipe.halo, image.pixels.shape)
        results.append(
            upright(CoreDenoiser(column.recipe)(raw[within(window, around)], window, core))
        )
    label = _position(checked, indices, core)
    return Section(label, upright(original), results, _aspect(checked, down))


def _position(checked: CheckedImage, indices: Indices, core: Box) -> str:
    """Return where `core` lies in the source, as `select` would say it."""
    image, axes = checked.image, checked.axes
    parts = []
    for axis, name in enumerate(image.metadata.dimensions or axes.letters):
        kept = indices[axis][core[axis]]
        if axis != axes.channel and isinstance(kept, range):
            ends = f"{kept[0]}:{kept[-1] + 1}" + f":{kept.step}" * (kept.step > 1)
            parts.append(f"{name or axes.letters[axis]}={ends if len(kept) > 1 else kept[0]}")
    return ", ".join(parts)


def _aspect(checked: CheckedImage, down: int) -> float:
    spacing, letters = checked.image.metadata.spacing, checked.axes.letters
    (height, unit), (width, same) = (spacing.get(c, (0, c)) for c in (letters[down], "X"))
    return height / width if unit == same and height > 0 < width else 1.0
