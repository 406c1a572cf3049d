"""Denoising a small region as the whole job would, to look at before a long run."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles import validation
from mgtiles.api.xarray_support import as_image
from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import grow, within
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import make_plan
from mgtiles.denoising.rounds import RoundRunner
from mgtiles.denoising.sample_reader import read_windows
from mgtiles.denoising.schedule import first_halo
from mgtiles.errors import InputError, InputTypeError
from mgtiles.jobs.files import open_input
from mgtiles.noise import SampleWindow
from mgtiles.runtime.context import open_context
from mgtiles.runtime.workspace import Workspace
from mgtiles.settings import Execution, Settings, Storage, parse_options

SIDE = 384
MOST_PIXELS = 4096**2


def sample_region(
    source: Any, region: Sequence[int] | None, strengths: Sequence[float], **options: Any
) -> tuple[Any, list[Any], tuple[float, ...]]:
    """The region of the middle slice, its result at each strength, and the whole image's sigma.

    `region` is (y, x, height, width). The arrays are (height, width, channels), NaN where absent.
    """
    if "strength" in options:
        raise InputTypeError("a preview takes strengths, not strength")
    settings, execution, storage = parse_options(options, Settings, Execution, Storage)
    if settings.method != "descent":
        raise InputError("a preview compares strengths, which apply to method 'descent' only")
    trials = [replace(settings, strength=strength) for strength in strengths]
    is_path = isinstance(source, str | os.PathLike)
    image = open_input(source, storage).images[0] if is_path else as_image(source)
    checked = CheckedImage.of(image, settings)
    slices, _, height, width = checked.axes.planar_shape(image.pixels.shape)
    core = _box(region, height, width)
    margin = max(map(first_halo, trials), default=0)
    window = grow(core[0], margin, height), grow(core[1], margin, width)

    with open_context(execution, Workspace()) as context:
        plan = make_plan(checked, settings, (1,) * len(image.pixels.shape), context)
        spot = SampleWindow(slices // 2, *window)
        (original,) = read_windows(image.pixels, checked.axes, checked.nodata, context, [spot])
        piece = CheckedImage(image, Axes("CYX"), (), original.dtype)
        results = []
        for trial in trials:
            result = MemoryRaster(np.empty_like(original))
            own = replace(plan, tile=original.shape, halo=first_halo(trial), expected_cycles=None)
            fresh = replace(context, workspace=Workspace())
            RoundRunner(piece, MemoryRaster(original), result, trial, own, fresh).run()
            results.append(result.array)

    def shown(planes: Any) -> Any:
        stored = np.moveaxis(planes[:, *within(core, window)], 0, -1)
        return stored * image.unit + image.metadata.offset

    sigma = tuple(level * image.unit for level in plan.model.sigma)
    return shown(original), [shown(result) for result in results], sigma


def _box(region: Sequence[int] | None, height: int, width: int) -> tuple[slice, slice]:
    if region is None:
        region = (max(height - SIDE, 0) // 2, max(width - SIDE, 0) // 2, SIDE, SIDE)
    if len(region) != 4:
        raise InputError(f"region must be (y, x, height, width), not {region!r}")
    y, x = map(partial(validation.whole, "a region's corner", least=0), region[:2])
    rows, columns = map(partial(validation.whole, "a region's size", least=1), region[2:])
    if y >= height or x >= width:
        raise InputError(f"the region starts at ({y}, {x}), outside the {height} x {width} image")
    rows, columns = min(rows, height - y), min(columns, width - x)
    if rows * columns > MOST_PIXELS:
        raise InputError(f"a region of {rows} x {columns} is too large: 4096 x 4096 at most")
    return slice(y, y + rows), slice(x, x + columns)
