"""Arrays as images, and xarray's labels around them."""

from __future__ import annotations

import os
import sys
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mgtiles.arrays.axis_names import axes_from_names
from mgtiles.arrays.kinds import is_dask, is_on_gpu
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.errors import InputError, InputTypeError, RefusalError
from mgtiles.io import Image
from mgtiles.io.model import Metadata
from mgtiles.jobs.arrays import as_raster


def is_labelled(array: Any) -> bool:
    return "xarray" in sys.modules and isinstance(array, sys.modules["xarray"].DataArray)


def unlabelled(array: Any) -> Any:
    return array.data if is_labelled(array) else array


def as_image(array: Any) -> Image:
    """Return an array of any kind as an image whose pixels a job can read."""
    array, image = describe(array)
    return replace(image, pixels=as_raster(unlabelled(array)))


def describe(array: Any) -> tuple[Any, Image]:
    """Return `array` as something that can be sliced, and its image. No pixel is read."""
    if isinstance(array, str | os.PathLike):
        raise InputTypeError(
            "expected an array, not a path: for files use denoise_file or the command"
        )
    if hasattr(array, "data_vars"):
        raise InputTypeError(
            "expected one array, not a Dataset: pick a variable, as in dataset['name']"
        )
    is_sliceable = isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "ndim")
    if not is_labelled(array):
        if is_dask(array) or is_on_gpu(array) or not is_sliceable:
            array = _converted(array)
        return array, Image(MemoryRaster(array))
    # An undecoded array still declares its missing value among its attributes.
    declared = (array.attrs.get(name) for name in ("_FillValue", "missing_value", "nodata"))
    nodata = tuple(float(value) for value in declared if isinstance(value, Real))
    metadata = Metadata(dimensions=tuple(map(str, array.dims)))
    return array, Image(
        MemoryRaster(array), axes=axes_from_names(array.dims), nodata=nodata, metadata=metadata
    )


def _converted(array: Any) -> Any:
    try:
        return as_raster(array).array
    except (ValueError, TypeError) as error:
        if isinstance(error, RefusalError):
            raise
        kind = InputError if isinstance(error, ValueError) else InputTypeError
        raise kind(f"this {type(array).__name__} cannot be made an array: {error}") from error


def labelled_like(original: Any, values: Any) -> Any:
    if not is_labelled(original):
        return values
    result = original.copy(deep=False, data=values)
    if values.dtype != original.dtype:  # or saving it would round it to the input's type again
        result.encoding = {}
    return result
