"""Plan and write a NetCDF-4 file."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from mgtiles.arrays.raster import Raster, Rearranged, rearrange
from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.output import Planned, dataset_of, planned_dataset
from mgtiles.io.formats.geometry import stored_axes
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
    orders = [_order(request, index) for index in range(len(layouts))]
    writer = partial(_write, planned, layouts, orders)
    return ContainerTarget("write-netcdf", writer, layouts, planned.kept)


def _order(request: Request, index: int) -> tuple[int, ...]:
    """Return the order of an image's axes in the file. GDAL needs a map's rows and columns last."""
    image = request.source.images[index]
    axes = stored_axes(image, request.axes[index])
    is_new_map = image.metadata.georeferencing and dataset_of(request.source) is None
    return tuple(sorted(range(len(axes)), key=lambda a: "YX".find(axes[a]) if is_new_map else 0))


def _write(
    planned: Planned,
    layouts: Sequence[Layout],
    orders: Sequence[tuple[int, ...]],
    file: IO[bytes],
    images: Sequence[Raster],
    record: str,
) -> None:
    import h5netcdf

    variables, options = dict(planned.dataset.variables), {}
    for path, layout, order, image in zip(planned.paths, layouts, orders, images, strict=True):
        old = variables[path]
        names = tuple(old.dimensions[axis] for axis in order if old.dimensions)
        variables[path] = replace(old, dimensions=names, pixels=Rearranged(image, order))
        options[path] = layout.options | {"chunks": rearrange(layout.chunks, order)}
    dataset = replace(planned.dataset, variables=variables)
    pixels = {path: variable.pixels for path, variable in variables.items()}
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
