"""Open a NetCDF file and find its images."""

from __future__ import annotations

import json
import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent, whole
from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.damage import decoding
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.dataset import Dataset, DatasetSource, Variable
from mgtiles.io.formats.cf.images import read_images
from mgtiles.io.formats.cf.roles import image_variables
from mgtiles.io.formats.hdf5.file import attributes_of, library, opened
from mgtiles.io.formats.hdf5.raster import Hdf5Raster, raster_of
from mgtiles.io.formats.netcdf import classic
from mgtiles.io.storage.location import Location

_LARGEST_EMPTY = 2**30  # values in a variable that would be copied as nothing but fill
# What the library puts where nothing was written. That of an unsigned type is its brightest value.
_DEFAULT_FILLS = {
    "int16": -32767,
    "int32": -2147483647,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}


def recognises(location: Location) -> bool:
    if _is_classic(location) or location.name.lower().endswith((".nc", ".nc4")):
        return True
    with opened(location) as file:
        return "_NCProperties" in file.attrs or "_nc3_strict" in file.attrs


def open_source(
    location: Location, *, variable: str | Sequence[str] | None = None
) -> DatasetSource:
    stored = _read_dataset(location)
    dataset = replace(stored, variables={p: _as_meant(v) for p, v in stored.variables.items()})
    paths, notes = image_variables(dataset, variable, location)
    return DatasetSource(location, read_images(dataset, paths, location), notes, dataset=dataset)


def read_record(location: Location) -> Any:
    with decoding(location):
        return json.loads(_read_dataset(location).groups[""].get("mgtiles", "null"))


def stored_dataset(file: Any, path: str) -> Any:
    """Return the HDF5 dataset of a variable, which gives way if a dimension has its name."""
    group, name = posixpath.split(path)
    renamed = posixpath.join(group, f"_nc4_non_coord_{name}")
    return file[renamed if renamed in file else path]


def _is_classic(location: Location) -> bool:
    return location.read_bytes(0, 3) == b"CDF"


def _read_dataset(location: Location) -> Dataset:
    if _is_classic(location):
        return classic.read_dataset(location)
    h5netcdf = require("h5netcdf", extra="netcdf")
    variables, groups, dimensions = {}, {}, {}
    with opened(location) as file, h5netcdf.File(file, "r", phony_dims="sort") as root:
        pending = [("", root)]
        while pending:
            path, group = pending.pop(0)
            groups[path] = _attributes(group, file[path or "/"])
            for name, dimension in group.dimensions.items():
                dimensions[posixpath.join(path, name)] = dimension.isunlimited()
            pending += [(posixpath.join(path, name), own) for name, own in group.groups.items()]
            for name, variable in group.variables.items():
                dataset = stored_dataset(file, posixpath.join(path, name))
                variables[posixpath.join(path, name)] = _variable(location, variable, dataset)
    return Dataset(variables, groups, dimensions)


def _attributes(owner: Any, stored: Any) -> dict[str, Any]:
    """Return the attributes, without those by which NetCDF keeps its own books."""
    found = attributes_of(stored)
    return {name: found.get(name, "") for name in owner.attrs}


def _variable(location: Location, variable: Any, dataset: Any) -> Variable:
    h5py, attributes = library(), _attributes(variable, dataset)
    pixels: Any = raster_of(location, dataset)
    if pixels.unwritten == 1 and dataset.size > _LARGEST_EMPTY:
        raise UnsupportedError(
            f"{dataset.name} in {location} declares the shape {dataset.shape}, "
            "and no pixel was ever written to it"
        )
    if pixels.dtype.kind == "O" and not h5py.check_string_dtype(dataset.dtype):
        pixels = replace(pixels, dtype=np.dtype("V"))  # ragged arrays, which nothing else holds
    if meanings := h5py.check_enum_dtype(dataset.dtype):
        attributes["flag_values"] = np.array([*meanings.values()], pixels.dtype)
        attributes["flag_meanings"] = " ".join(name.replace(" ", "_") for name in meanings)
    if pixels.shape != variable.shape:
        pixels = _Padded(pixels, variable.shape, pixels.dtype, dataset.fillvalue)
    return Variable(variable.dimensions, attributes, pixels)


def _as_meant(variable: Variable) -> Variable:
    """Return the variable with its type unsigned if it says so, and NetCDF's own fill value."""
    pixels: Any = variable.pixels
    dtype, attributes = pixels.dtype, dict(variable.attributes)
    if variable.text("_Unsigned").lower() == "true" and dtype.kind == "i":
        del attributes["_Unsigned"]
        unsigned = np.dtype(dtype.str.replace("i", "u"))
        for name in {*values.NODATA, *values.RANGES, "flag_values", "flag_masks"} & set(attributes):
            if np.asarray(attributes[name]).dtype.kind == "i":
                attributes[name] = np.asarray(attributes[name]).astype(unsigned.name)[()]
        return replace(variable, attributes=attributes, pixels=replace(pixels, dtype=unsigned))
    is_declared = any(name in attributes for name in values.NODATA)
    return variable if is_declared else replace(variable, fill=_DEFAULT_FILLS.get(dtype.name))


@dataclass(frozen=True)
class _Padded:
    """A variable that was not written as far along an unlimited dimension as the others."""

    stored: Hdf5Raster
    shape: Shape
    dtype: np.dtype[Any]
    fill: Any

    @property
    def chunks(self) -> Shape:
        return self.stored.chunks

    def read(self, box: Box) -> np.ndarray:
        padded = np.full(extent(box), np.asarray(self.fill).astype(self.dtype))
        ends = zip(box, self.stored.shape, strict=True)
        inside = tuple(slice(min(side.start, end), min(side.stop, end)) for side, end in ends)
        if 0 not in extent(inside):
            padded[whole(extent(inside))] = self.stored.read(inside)
        return padded
