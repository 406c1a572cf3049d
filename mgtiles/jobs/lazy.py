"""A denoised image as a Dask array: planned at once, and computed a chunk at a time on demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Box, widened
from mgtiles.arrays.kinds import is_on_gpu
from mgtiles.arrays.raster import Raster
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import make_plan
from mgtiles.errors import InputError, NoiseWarning, warn
from mgtiles.io import Image
from mgtiles.jobs.dask_arrays import DaskRaster
from mgtiles.jobs.lazy_chunks import MOST_PIXELS, result_chunks, source_chunks
from mgtiles.jobs.lazy_core import CoreDenoiser, single_pass_recipe
from mgtiles.jobs.lazy_graph import from_raster, map_windows, read_boxes
from mgtiles.runtime.context import choose_client, open_context
from mgtiles.settings import Execution, Settings


def denoise_lazily(
    image: Image, array: Any, settings: Settings, execution: Execution, cycles: int | None
) -> da.Array:
    """Return the denoised image. Only its sample is read here.

    `array` is the Dask array that holds the pixels, if one does. `cycles` are run if the plan
    cannot tell how many are needed.
    """
    client = choose_client(execution)
    if array is not None:
        image = replace(image, pixels=BatchedRaster(array, client))
    checked = CheckedImage.of(image, settings)
    pixels = image.pixels
    if array is None:
        chunks = source_chunks(pixels.shape, pixels.chunks, checked.axes)
        meta = pixels.read(tuple(slice(0, 1) for _ in pixels.shape))
        array = from_raster(pixels, chunks, meta, in_memory=True)
    if is_on_gpu(array._meta) and execution.device == "cpu":
        raise InputError("CuPy chunks are solved on their GPU: leave out device='cpu'")

    # The plan is made here, and a cluster's client need not have a GPU.
    here = replace(execution, client=None, device="auto" if client else execution.device)
    with open_context(here, in_memory=True) as context:
        plan = make_plan(checked, settings, (1,) * array.ndim, context)
    if plan.expected_cycles is None and cycles is None:
        raise InputError(
            "a lazy result must know its cycles in advance, and with these options the sample "
            "needs too many to predict: give max_cycles, raise tol, or leave out lazy"
        )
    for message in plan.warnings:
        warn(f"{image.name}: {message}" if image.name else message, NoiseWarning)
    recipe = single_pass_recipe(plan, checked, settings, execution.device, cycles or 0)
    chunks_out = result_chunks(array.chunks, recipe, settings.tile)
    meta = array._meta.astype(recipe.dtype)
    return map_windows(CoreDenoiser(recipe), array, chunks_out, recipe.halo, meta, "denoise")


def as_dask(pixels: Raster, axes: Axes | None, *, masked: bool) -> da.Array:
    """Return an array in a file as a Dask array. If it is `masked`, NaN stands for the mask."""
    shape, meta = pixels.shape, np.empty((0,) * len(pixels.shape), pixels.dtype)
    if axes is None:
        chunks = widened(pixels.chunks, shape, MOST_PIXELS)
    else:
        chunks = source_chunks(shape, pixels.chunks, axes)
    if not masked:
        return from_raster(pixels, chunks, meta, in_memory=False)
    array = from_raster(pixels, chunks, np.ma.MaskedArray(meta), in_memory=False)
    return da.ma.filled(array.astype(np.result_type(pixels.dtype, np.float32)), np.nan)


@dataclass(frozen=True)
class BatchedRaster(DaskRaster):
    """A Dask array whose windows are computed together, so that each chunk is made once."""

    client: Any

    def read_many(self, boxes: Sequence[Box]) -> Sequence[Any]:
        return read_boxes(self.array, boxes, self.client)
