"""A job from an array to a new one of the same kind: NumPy, CuPy or Dask."""

from __future__ import annotations

import atexit
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.kinds import is_dask, is_on_gpu
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.errors import InputError
from mgtiles.io import Image, Location, parse_location
from mgtiles.report import Report
from mgtiles.runtime.context import JobContext, choose_client, open_context
from mgtiles.runtime.lease import LeaseToken
from mgtiles.runtime.operation import Operation
from mgtiles.runtime.scratch import FolderScratch, Scratch
from mgtiles.runtime.twins import MovableRaster, name_at
from mgtiles.settings import Execution


def as_raster(array: Any) -> Any:
    """Return a read-only raster of an array of any kind."""
    if is_dask(array):
        from mgtiles.jobs.dask_arrays import DaskRaster

        return DaskRaster(array)
    if is_on_gpu(array):
        import cupy

        return MemoryRaster(array if isinstance(array, cupy.ndarray) else cupy.asarray(array))
    return MemoryRaster(array if isinstance(array, np.ma.MaskedArray) else np.asarray(array))


def run_on_array(operation: Operation, image: Image, execution: Execution) -> tuple[Any, Report]:
    """Return the result and the report for `image`, whose pixels come from `as_raster`."""
    array = image.pixels.array  # type: ignore[attr-defined]
    if is_on_gpu(array):
        return _on_its_gpu(operation, image, array, execution)
    if is_dask(array) or execution.client is not None:
        return _through_scratch(operation, image, array, execution)
    spec = operation.output_spec(image)
    result = np.empty(spec.image.pixels.shape, spec.dtype)
    if execution.scratch is None:
        opened = open_context(execution, in_memory=True)
    else:
        opened = _on_scratch(execution)
    with opened as context:
        report = operation.run(image, MemoryRaster(result), None, context)
    if isinstance(array, np.ma.MaskedArray) and spec.same_grid:
        result = np.ma.MaskedArray(result, np.ma.getmaskarray(array).copy())
        if result.dtype == array.dtype:
            result.fill_value = array.fill_value
    return result, report


def _on_its_gpu(
    operation: Operation, image: Image, array: Any, execution: Execution
) -> tuple[Any, Report]:
    import cupy

    if execution.device == "cpu" or execution.client is not None:
        raise InputError(
            "a CuPy array is solved on its own GPU: leave out device='cpu' and client, "
            "or pass array.get()"
        )
    execution = replace(execution, device="cuda", workers=execution.workers or 1)
    spec = operation.output_spec(image)
    # The current GPU and stream belong to a thread, and ours are not the caller's.
    with array.device as gpu:
        gpu.synchronize()
        result = cupy.empty(spec.image.pixels.shape, spec.dtype)
        with open_context(execution, Scratch(cupy), on_start=gpu.use, in_memory=True) as context:
            report = operation.run(image, MemoryRaster(result), None, context)
        gpu.synchronize()
    return result, report


def _through_scratch(
    operation: Operation, image: Image, array: Any, execution: Execution
) -> tuple[Any, Report]:
    """Workers get pixels from a store, never from the client."""
    from mgtiles.jobs import dask_arrays

    spec = operation.output_spec(image)
    same_shape = spec.same_grid
    client = choose_client(execution)
    results = FolderScratch(_new_folder(execution, "result"))
    try:
        with _on_scratch(execution, client) as context:
            plane = Axes(spec.axes).plane if same_shape else (array.ndim - 2, array.ndim - 1)
            unit = dask_arrays.storage_unit(array, plane)
            scheduler = client if is_dask(array) else None  # NumPy pixels stay off the network
            source = dask_arrays.store(
                array, unit, context.scratch, results, scheduler, execution.workers
            )
            shape: Shape = spec.image.pixels.shape
            chunks = unit if same_shape else spec.image.pixels.chunks
            output = MovableRaster(
                "image",
                lambda place: results.array(name_at("image", place), shape, spec.dtype, chunks),
                context.places,
            )
            report = operation.run(
                replace(image, pixels=source), output, results.free_bytes(), context
            )
        result = dask_arrays.load(output.raster, source, like=array, same_shape=same_shape)
        if not is_dask(array):
            result = result.compute(scheduler="threads")
    except BaseException:
        results.folder.remove()
        raise
    if not is_dask(array):
        results.folder.remove()
    elif execution.scratch is None:
        atexit.register(results.folder.remove)
    return result, report


def _new_folder(execution: Execution, purpose: str) -> Location:
    root = parse_location(execution.scratch or tempfile.gettempdir())
    return root / f"mgtiles-{secrets.token_hex(8)}-{purpose}"


@contextmanager
def _on_scratch(execution: Execution, client: Any = None) -> Iterator[JobContext]:
    scratch = FolderScratch(_new_folder(execution, "state"))
    try:
        marker = scratch.prepare()
        # Threads get no backups here: a late twin could write to an array that the caller holds.
        with open_context(execution, scratch, client, [marker], in_memory=True) as context:
            yield replace(context, token=LeaseToken(marker, b""))
    finally:
        scratch.remove()
