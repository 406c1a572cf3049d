"""Plan and write a NetCDF-4 file."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any

import numpy as np

from mgtiles.arrays.raster import Raster
from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.output import Planned, planned_dataset
from mgtiles.io.formats.hdf5.container import (
    ContainerTarget,
    Layout,
    copy_options,
    fill_dataset,
    image_layouts,
    storable,
)
from mgtiles.io.formats.hdf5.file import library
from mgtiles.io.formats.netcdf.source import stored_dataset
from mgtiles.io.model import Request, Target


def plan_target(request: Request) -> Target:
    require("h5netcdf", extra="netcdf")
    for dtype in request.dtypes:
        if dtype.kind == "c" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
            raise UnsupportedError(
                f"{request.location.name} cannot hold {dtype}: choose dtype float32, "
                "or write to a .zarr"
            )
    planned, layouts = planned_dataset(request, kinds="biufSUOT"), image_layouts(request)
    return ContainerTarget("write-netcdf", partial(_write, planned, layouts), layouts, planned.kept)


def _write(
    planned: Planned,
    layouts: Sequence[Layout],
    file: IO[bytes],
    images: Sequence[Raster],
    record: str,
) -> None:
    import h5netcdf

    dataset = planned.dataset
    options = {path: layout.options for path, layout in zip(planned.paths, layouts, strict=True)}
    pixels = {path: variable.pixels for path, variable in dataset.variables.items()}
    pixels |= dict(zip(planned.paths, images, strict=True))
    with h5netcdf.File(file, "w") as root:
        for path, attributes in {"": {}, **dataset.groups}.items():
            _set(_group(root, path), storable(attributes) | ({} if path else {"mgtiles": record}))
        # Outer groups first, whose dimensions the inner ones share.
        for path in sorted(dataset.variables, key=lambda path: path.count("/")):
            if not _create(root, dataset, path, options.get(path)):
                del pixels[path]
    with library().File(file, "r+") as root:
        for path, raster in pixels.items():
            fill_dataset(stored_dataset(root, path), raster)


def _group(root: Any, path: str) -> Any:
    for name in filter(None, path.split("/")):
        root = root.groups[name] if name in root.groups else root.create_group(name)
    return root


def _create(root: Any, dataset: Dataset, path: str, options: dict[str, Any] | None) -> bool:
    """Create a variable, and return whether its values have yet to be written."""
    variable, (folder, name) = dataset.variables[path], posixpath.split(path)
    group, dtype = _group(root, folder), variable.pixels.dtype
    attributes = dict(variable.attributes)
    if dtype.kind in "SUOT" and dtype != "S1":
        options = {"dtype": library().string_dtype(), "data": variable.texts()}
        attributes.pop("_FillValue", None)
    elif dtype.kind == "b":
        options, attributes["dtype"] = {"dtype": np.dtype("i1")}, "bool"  # as xarray stores it
    elif options is None:
        options = {"dtype": np.dtype("f4")} if dtype == "f2" else copy_options(variable.pixels)
    attributes = storable(attributes, options["dtype"])
    fill = attributes.pop("_FillValue", None)
    dimensions = _dimensions(group, name, variable, dataset.dimensions)
    _set(group.create_variable(name, dimensions, fillvalue=fill, **options), attributes)
    return "data" not in options


def _dimensions(
    group: Any, name: str, variable: Variable, declared: Mapping[str, bool]
) -> list[str]:
    """Return the names of a variable's dimensions, creating each where the source had it."""

    def path(holder: Any, dimension: str) -> str:
        return posixpath.join(holder.name, dimension).lstrip("/")

    names = []
    for axis, length in enumerate(variable.pixels.shape):
        own = (variable.dimensions[axis] if variable.dimensions else "") or f"{name}_{axis}"
        holder = group
        while holder is not None and path(holder, own) not in declared:
            holder = holder.parent
        holder = group if holder is None else holder
        if own in holder.dimensions and holder.dimensions[own].size != length:  # as Zarr allows
            own, holder = f"{name}_{own}", group
        if own not in holder.dimensions:
            is_unlimited = declared.get(path(holder, own))
            holder.dimensions[own] = None if is_unlimited else length
            if is_unlimited:
                holder.resize_dimension(own, length)
        names.append(own)
    return names


def _set(owner: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        # Characters, not strings, which programs in Fortran and older viewers cannot read.
        is_characters = isinstance(value, str) and value.isascii()
        with suppress(AttributeError):  # a name that NetCDF keeps for itself
            owner.attrs[name] = np.bytes_(value) if is_characters else value
