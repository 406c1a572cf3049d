"""Any source as a lazy xarray object."""

from __future__ import annotations

import json
import os
import posixpath
from dataclasses import replace
from typing import Any, Unpack

from mgtiles.api.option_types import ReadingOptions, takes
from mgtiles.arrays.axes import Axes
from mgtiles.arrays.axis_names import distinct_letters, names_from_axes
from mgtiles.arrays.kinds import is_dask
from mgtiles.extras import require
from mgtiles.io import Image
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.images import OURS
from mgtiles.io.formats.cf.output import dataset_of, planned_dataset
from mgtiles.io.model import Request
from mgtiles.jobs.lazy import as_dask
from mgtiles.jobs.selection import image_axes, indexed_axes, open_selected
from mgtiles.settings import Reading, parse_options


@takes(Reading)
def open(source: str | os.PathLike[str], **options: Unpack[ReadingOptions]) -> Any:
    """Open any source that mgtiles reads as a lazy, labelled array.

    Only headers and coordinates are read here. Pixel sizes, origins and channel names become
    coordinates. The variables of a dataset are decoded as `xarray.open_dataset` decodes them;
    any other image keeps its stored values, and declares its absent ones in `_FillValue`.

    Parameters
    ----------
    source : path-like
        The path or URL of an image.
    **options
        Filled in by `takes`.

    Returns
    -------
    xarray.DataArray, xarray.Dataset or xarray.DataTree
        Backed by Dask arrays. A source of one image gives a `DataArray`, a dataset with several
        image variables a `Dataset`, and a plate, or images in several groups, a `DataTree`.

    Raises
    ------
    FileNotFoundError
        If there is no such source.
    ValueError
        If its format is not one that mgtiles reads, or an option does not fit it.
    OSError
        If it is damaged.
    ImportError
        If the extra `xarray`, or that of the format, is not installed.

    Examples
    --------
    >>> import numpy as np, mgtiles, tifffile
    >>> tifffile.imwrite("stack.ome.tif", np.zeros((5, 2, 64, 80), "u2"), metadata={"axes": "TCYX"})
    >>> dict(mgtiles.open("stack.ome.tif", select={"T": slice(2, 4), "C": 1}).sizes)
    {'t': 2, 'y': 64, 'x': 80}
    """
    xarray = require("xarray", extra="xarray")
    (reading,) = parse_options(options, Reading)
    opened = open_selected(source, reading)
    layouts = [image_axes(image, None) for image in opened.images]
    dtypes = tuple(image.pixels.dtype for image in opened.images)
    letters = tuple(distinct_letters(axes.letters) for axes in layouts)
    planned = planned_dataset(Request(opened, opened.location, dtypes, letters), "biufcSUOTMm")
    is_dataset = dataset_of(opened) is not None
    whole = getattr(opened, "whole", opened).images

    groups: dict[str, dict[str, Variable]] = {}
    dropped: set[str] = set()
    for path, image, uncut, axes in zip(planned.paths, opened.images, whole, layouts, strict=True):
        names = _dimensions(path, planned.dataset, image, axes, stored=is_dataset)
        variable = replace(_lazy(planned.dataset.variables[path], image, axes), dimensions=names)
        groups.setdefault(posixpath.dirname(path), {})[path] = variable
        indexed = indexed_axes(reading.select or {}, uncut, image_axes(uncut, None))
        dropped.update(names[axis] for axis in indexed)
    found = {}
    for group, images in groups.items():
        data = _group(xarray, planned.dataset, group, images, decodes=is_dataset)
        found[group] = data.isel(dict.fromkeys(dropped, 0), missing_dims="ignore")
    if len(found) > 1:
        return xarray.DataTree.from_dict(found)
    (data,) = found.values()
    return data if len(planned.paths) > 1 else data[posixpath.basename(planned.paths[0])]


def _lazy(variable: Variable, image: Image, axes: Axes) -> Variable:
    """Return an image's variable, with a Dask array in place of its raster."""
    pixels: Any = as_dask(image.pixels, axes, masked=image.metadata.mask)
    # Of our own attribute only the alpha is kept: slicing would make the rest untrue.
    attributes = {name: value for name, value in variable.attributes.items() if name != OURS}
    if image.alpha:
        attributes[OURS] = json.dumps({"alpha": image.alpha})
    if image.metadata.mask:
        attributes.pop("_FillValue", None)
    return replace(variable, attributes=attributes, pixels=pixels)


def _dimensions(
    path: str, dataset: Dataset, image: Image, axes: Axes, *, stored: bool
) -> tuple[str, ...]:
    """Return the names of an image's dimensions: those that are `stored`, else the usual ones."""
    names, shape = dataset.variables[path].dimensions, image.pixels.shape
    is_named = len(set(names) - {""}) == len(shape)
    if stored and is_named:
        return names
    if image.axes is None and axes.channel is not None:
        # Calling these channels "c" would rule out that they are RGB, which the pixels decide.
        names = tuple(f"dim_{axis}" for axis in range(len(shape)))
    elif not is_named:
        names = tuple(names_from_axes(axes.letters))
    others = (v for p, v in dataset.variables.items() if p != path and len(v.pixels.shape) > 1)
    may_clash = stored and any(other.pixels.shape != shape for other in others)
    return tuple(f"{posixpath.basename(path)}_" * may_clash + name for name in names)


def _group(
    xarray: Any, dataset: Dataset, group: str, images: dict[str, Variable], *, decodes: bool
) -> Any:
    """Return a group's variables, and the coordinates that its images have in groups above."""
    variables = {
        posixpath.basename(path): images.get(path, variable)
        for path, variable in dataset.variables.items()
        if posixpath.dirname(path) == group
    }
    for path, image in images.items():
        for name in image.dimensions:
            if name not in variables and (coordinate := dataset.coordinate(name, path)):
                variables[name] = coordinate
    used = {name for image in images.values() for name in image.dimensions}
    data = xarray.Dataset(
        {
            name: _as_xarray(name, variable)
            for name, variable in variables.items()
            if len(set(variable.dimensions) - {""}) == len(variable.pixels.shape)
            and (decodes or set(variable.dimensions) <= used)
        },
        attrs={k: v for k, v in dataset.groups.get(group, {}).items() if k != "mgtiles"},
    )
    if decodes:
        try:
            data = xarray.decode_cf(data)
        except (ValueError, OverflowError):  # such as "months since", which have no fixed length
            data = xarray.decode_cf(data, decode_times=False)
    mappings = {variable.text("grid_mapping") for variable in images.values()}
    return data.set_coords(mappings & set(data.variables))


def _as_xarray(name: str, variable: Variable) -> tuple[Any, ...]:
    pixels, names = variable.pixels, variable.dimensions
    attributes = dict(variable.attributes)
    if isinstance(fill := attributes.get("_FillValue"), str) and pixels.dtype.kind == "f":
        attributes["_FillValue"] = values.numbers(fill)[0]  # Zarr 3 holds it as Base64
    if is_dask(pixels):
        return names, pixels, attributes
    if pixels.dtype.kind in "SUOT":
        texts = variable.texts()
        attributes.pop("_Encoding", None)
        return names[: texts.ndim], texts.astype(str), attributes
    if names in ((), (name,)) or 0 in pixels.shape:
        return names, variable.values(), attributes
    return names, as_dask(pixels, None, masked=False), attributes
