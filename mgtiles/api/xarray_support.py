"""Arrays as images, and xarray's labels around them."""

from __future__ import annotations

import os
import sys
from numbers import Real
from typing import Any

from mgtiles.arrays.axis_names import axes_from_names
from mgtiles.errors import InputTypeError
from mgtiles.io import Image
from mgtiles.jobs.arrays import as_raster


def is_labelled(array: Any) -> bool:
    return "xarray" in sys.modules and isinstance(array, sys.modules["xarray"].DataArray)


def unlabelled(array: Any) -> Any:
    return array.data if is_labelled(array) else array


def as_image(array: Any) -> Image:
    if isinstance(array, str | os.PathLike):
        raise InputTypeError(
            "expected an array, not a path: for files use denoise_file or the command"
        )
    if hasattr(array, "data_vars"):
        raise InputTypeError(
            "expected one array, not a Dataset: pick a variable, as in dataset['name']"
        )
    pixels = as_raster(unlabelled(array))
    if not is_labelled(array):
        return Image(pixels)
    # An undecoded array still declares its missing value among its attributes.
    declared = (array.attrs.get(name) for name in ("_FillValue", "missing_value", "nodata"))
    nodata = tuple(float(value) for value in declared if isinstance(value, Real))
    return Image(pixels, axes=axes_from_names(array.dims), nodata=nodata)


def labelled_like(original: Any, values: Any) -> Any:
    if not is_labelled(original):
        return values
    result = original.copy(deep=False, data=values)
    if values.dtype != original.dtype:  # or saving it would round it to the input's type again
        result.encoding = {}
    return result
