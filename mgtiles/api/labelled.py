"""xarray's objects as images, under the rules for variables in files, and their labels put back."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.kinds import on_host
from mgtiles.io import Image
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.images import read_image
from mgtiles.io.formats.cf.roles import image_variables

_PACKING = ("scale_factor", "add_offset")
# What xarray moves from a variable's attributes to its encoding, when it decodes it.
_DECODED = (*_PACKING, "_FillValue", "missing_value", "coordinates", "bounds")
_UNNAMED = "<image>"  # stands for a DataArray among its coordinates


def is_labelled(array: Any) -> bool:
    return "xarray" in sys.modules and isinstance(array, sys.modules["xarray"].DataArray)


def is_dataset(data: Any) -> bool:
    return "xarray" in sys.modules and isinstance(data, sys.modules["xarray"].Dataset)


def unlabelled(array: Any) -> Any:
    return array.data if is_labelled(array) else array


def labelled_like(original: Any, pixels: Any) -> Any:
    """Return `pixels` with the labels of `original`, if that has any."""
    if not is_labelled(original):
        return pixels
    result = original.copy(deep=False, data=pixels)
    if pixels.dtype != original.dtype:  # or saving it would round it to the input's type again
        result.encoding = {}
    return result


@dataclass(frozen=True, eq=False)
class LabelledRaster:
    """The values of an xarray `Variable`. One that is still in its file is read a box at a time."""

    variable: Any

    @property
    def shape(self) -> Shape:
        return self.variable.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype = self.variable.dtype
        return dtype if isinstance(dtype, np.dtype) else np.dtype(object)

    @property
    def chunks(self) -> Shape:
        stored = self.variable.encoding.get("preferred_chunks", {})
        return tuple(
            size if isinstance(size := stored.get(d), int) else 1 for d in self.variable.dims
        )

    def read(self, box: Box) -> Any:
        return self.variable[box].compute().data


def image_of(array: Any, name: str = "") -> Image:
    """Return a `DataArray` as an image. It has a `name` if it is a variable of a `Dataset`."""
    attributes = {key: value for key, value in array.attrs.items() if key not in values.RANGES}
    attributes |= _valid_range(array)
    if not name:  # `sigma` and the report are in the units of the array as it is
        attributes = {k: v for k, v in attributes.items() if k not in (*_PACKING, "_Unsigned")}
    path = name or _UNNAMED
    variables = _coordinates(array) | {path: _variable(array.variable, attributes)}
    image = read_image(Dataset(variables), path, "the Dataset" if name else "the DataArray")
    # Slicing leaves attributes as they were, so they may name a channel that has gone.
    channels = dict(zip(image.axes or "", array.shape, strict=False)).get("S", 0)
    alpha = tuple(
        place for place in image.alpha if place < channels and (place, channels) != (2, 3)
    )
    metadata = replace(image.metadata, dimensions=tuple(map(str, array.dims)))
    return replace(image, name=name, alpha=alpha, metadata=metadata)


def image_names(dataset: Any, variable: Sequence[str] | None) -> tuple[list[Any], tuple[str, ...]]:
    """Return the variables to denoise, and notes that say which they are."""
    names = {str(name): name for name in dataset.data_vars}
    stored = {text: _as_stored(dataset.variables[name]) for text, name in names.items()}
    chosen, notes = image_variables(
        Dataset(_coordinates(dataset) | stored), variable, "the Dataset"
    )
    return [names[text] for text in chosen], notes


def _variable(variable: Any, attributes: dict[str, Any]) -> Variable:
    return Variable(tuple(map(str, variable.dims)), attributes, LabelledRaster(variable))


def _coordinates(data: Any) -> dict[str, Variable]:
    found = {}
    for name, coordinate in data.coords.items():
        if coordinate.dims == (name,):
            is_time = coordinate.dtype.kind in "Mm" or _holds_dates(coordinate)
            attributes = {"axis": "T"} if is_time else coordinate.attrs
            found[str(name)] = _variable(coordinate.variable, attributes)
    return found


def _holds_dates(coordinate: Any) -> bool:
    return (
        coordinate.dtype == object and coordinate.size and hasattr(coordinate.data[0], "calendar")
    )


def _valid_range(array: Any) -> dict[str, Any]:
    """Return the attribute in the array's own units. xarray leaves it packed when it unpacks."""
    packing = {key: array.encoding[key] for key in _PACKING if key in array.encoding}
    if not packing or not set(values.RANGES) & set(array.attrs):
        ends = values.valid_range(array.attrs, array.dtype)
        return {"valid_range": np.array(ends, array.dtype)} if ends else {}
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    ends = values.valid_range(array.attrs | packing, stored)
    scale, offset = values.packing(packing)
    slack = 0.5 * (stored.kind != "f")  # for rounding
    unpacked = [
        (end + side) * scale + offset for end, side in zip(ends, (-slack, slack), strict=False)
    ]
    return {"valid_range": sorted(unpacked)} if ends else {}


def _as_stored(variable: Any) -> Variable:
    """Return a variable as its file held it: integers with a fill value are decoded to floats."""
    encoding = variable.encoding
    attributes = {key: encoding[key] for key in _DECODED if encoding.get(key) is not None}
    stored = np.dtype(encoding.get("dtype", LabelledRaster(variable).dtype))
    dtype = stored if variable.dtype.kind == "f" else LabelledRaster(variable).dtype
    pixels = _Undecoded(LabelledRaster(variable), variable.shape, dtype, (1,) * variable.ndim)
    return Variable(tuple(map(str, variable.dims)), attributes | variable.attrs, pixels)


@dataclass(frozen=True)
class _Undecoded:
    """Enough of a variable to tell whether it holds classes: a box gives its valid values."""

    decoded: LabelledRaster
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape

    def read(self, box: Box) -> Any:
        found = on_host(self.decoded.read(box))
        return found[np.isfinite(found)]
