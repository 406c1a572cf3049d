"""The dataset that an output will hold: the source's own, or one made around its images."""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.axis_names import names_from_axes
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.arrays.selection import SelectedRaster
from mgtiles.errors import InputError
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.coordinates import UNITS
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.images import OURS, own_attributes
from mgtiles.io.formats.geometry import stored_axes
from mgtiles.io.metadata.attribute import IN_JSON
from mgtiles.io.metadata_notes import EVERYTHING
from mgtiles.io.model import Image, Request, SelectedSource, Source
from mgtiles.io.output.dtype_checks import holds

_SYMBOLS = {name: symbol for symbol, name in UNITS.items()}


@dataclass(frozen=True)
class Planned:
    dataset: Dataset  # an image's variable has its new attributes, and still the source's pixels
    paths: tuple[str, ...]  # of the images
    kept: Collection[str]


def dataset_of(source: Source) -> Dataset | None:
    """Return the whole dataset from which the images of `source` were taken, if there is one."""
    return getattr(source.whole if isinstance(source, SelectedSource) else source, "dataset", None)


def planned_dataset(request: Request, kinds: str) -> Planned:
    """Return the output's dataset. Variables whose dtype is of none of the `kinds` are left out."""
    source, dataset = request.source, dataset_of(request.source)
    if dataset is None:
        return _made_around_images(request)
    variables = {p: v for p, v in dataset.variables.items() if v.pixels.dtype.kind in kinds}
    is_whole = len(variables) == len(dataset.variables)
    if isinstance(source, SelectedSource):
        variables = _cut(variables, source)
    for image, dtype in zip(source.images, request.dtypes, strict=True):
        old = variables[image.name]
        attributes = declaring(old.attributes, image, dtype, old.fill)
        if OURS in attributes and isinstance(source, SelectedSource):
            attributes[OURS] = own_attributes(image).get(OURS, {})
        variables[image.name] = replace(old, attributes=attributes, pixels=image.pixels)
    extras = {f"extras.{name}" for image in source.images for name in image.metadata.extras}
    kept = EVERYTHING if is_whole else EVERYTHING - {"extras"} | extras - {"extras.other variables"}
    paths = tuple(image.name for image in source.images)
    return Planned(replace(dataset, variables=variables), paths, kept)


def declaring(
    attributes: Mapping[str, Any], image: Image, dtype: np.dtype[Any], implied: Any = None
) -> dict[str, Any]:
    """Return `attributes` with the image's absent values and valid range, as values of `dtype`."""
    updated, old = dict(attributes), image.pixels.dtype
    if dtype.name != old.name:
        implied = None
        for name in set(values.NODATA) & set(updated):
            if held := [
                v for v in values.nodata({name: updated.pop(name)}, old) if holds(dtype, v)
            ]:
                updated[name] = np.array(held, dtype).squeeze()[()]
        for name in values.RANGES:
            updated.pop(name, None)
    if image.metadata.valid_range and not set(values.RANGES) & set(updated):
        limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        ends = np.clip(image.metadata.valid_range, limits.min, limits.max)
        updated["valid_range"] = ends.astype(dtype)
    known = values.nodata(updated, dtype, implied)
    new = [value for value in image.nodata if np.isfinite(value) and value not in known]
    if new and not np.isfinite(values.numbers(updated.get("_FillValue"))).any():
        updated["_FillValue"] = dtype.type(new.pop(0))
    if new:
        missing = [*values.numbers(updated.get("missing_value")), *new]
        updated["missing_value"] = np.array(missing, dtype).squeeze()[()]
    return updated


def _cut(variables: Mapping[str, Variable], source: SelectedSource) -> dict[str, Variable]:
    """Return the variables cut as the images are, along every dimension that they share."""
    taken: dict[tuple[str, int], Sequence[int]] = {}
    for image, indices in zip(source.images, source.indices, strict=True):
        variable = variables[image.name]
        dimensions = zip(variable.dimensions, variable.pixels.shape, strict=False)
        for dimension, kept in zip(dimensions, indices, strict=False):
            if dimension[0] and taken.setdefault(dimension, kept) != kept:
                raise InputError(f"select cuts {dimension[0]} in two ways: name that dimension")
    cut = {}
    for path, variable in variables.items():
        shape, attributes = variable.pixels.shape, dict(variable.attributes)
        dimensions = zip(variable.dimensions or ("",) * len(shape), shape, strict=True)
        indices = tuple(taken.get(dimension, range(dimension[1])) for dimension in dimensions)
        if indices != tuple(map(range, shape)):
            variable = replace(variable, pixels=SelectedRaster(variable.pixels, indices))
        if attributes.pop("GeoTransform", None):
            places = {_geotransform(image) for image in source.images}
            if len(places) == 1 and all(places):
                attributes["GeoTransform"] = places.pop()
        cut[path] = replace(variable, attributes=attributes)
    for image in source.images:
        titles, names = cut[image.name].attributes.get("long_name"), image.metadata.channel_names
        if isinstance(titles, list) and names:
            attributes = {**cut[image.name].attributes, "long_name": list(names)}
            cut[image.name] = replace(cut[image.name], attributes=attributes)
    return cut


def _made_around_images(request: Request) -> Planned:
    images, paths = request.source.images, []
    variables: dict[str, Variable] = {}
    for image, given, dtype in zip(images, request.axes, request.dtypes, strict=True):
        axes = stored_axes(image, given)
        group = image.name if len(images) > 1 else ""  # each has dimensions of its own
        names = image.metadata.dimensions
        if len(set(names) - {""}) != len(axes) or axes != image.axes:
            names = tuple(names_from_axes(axes))
        beside = _coordinates(image, axes, names)
        attributes = declaring(own_attributes(image), image, dtype)
        if mapping := _grid_mapping(image):
            beside["spatial_ref"] = Variable((), mapping, MemoryRaster(np.zeros((), np.int32)))
            attributes["grid_mapping"] = "spatial_ref"
        paths.append(posixpath.join(group, "data"))
        variables |= {posixpath.join(group, name): variable for name, variable in beside.items()}
        variables[paths[-1]] = Variable(names, attributes, image.pixels)
    kept = {*IN_JSON, "packing", "nodata", "alpha", "georeferencing.transform"} - {"georeferencing"}
    if all(place.crs for image in images if (place := image.metadata.georeferencing)):
        kept.add("georeferencing.crs")
    return Planned(Dataset(variables), tuple(paths), kept)


def _coordinates(image: Image, axes: str, names: Sequence[str]) -> dict[str, Variable]:
    metadata, coordinates = image.metadata, {}
    grids: dict[str, tuple[float, float, dict[str, str]]] = {}
    for letter, (size, unit) in metadata.spacing.items():
        units = {"units": _SYMBOLS.get(unit, unit)} if unit else {}
        grids[letter] = metadata.origin.get(letter, 0.0), size, units
    for letter in set(metadata.origin) - set(grids):
        grids[letter] = metadata.origin[letter], 1.0, {}
    if metadata.georeferencing and metadata.georeferencing.transform:
        a, b, c, d, e, f = metadata.georeferencing.transform
        grids = {letter: grid for letter, grid in grids.items() if letter not in "YX"}
        if b == d == 0:
            described = _map_axes(metadata.georeferencing.crs)
            grids["X"] = c + a / 2, a, described.get("X", {})
            grids["Y"] = f + e / 2, e, described.get("Y", {})
    for letter, name, length in zip(axes, names, image.pixels.shape, strict=True):
        if letter in grids:
            first, step, attributes = grids[letter]
            positions = MemoryRaster(first + step * np.arange(length, dtype=np.float64))
            coordinates[name] = Variable((name,), attributes | {"axis": letter}, positions)
        elif letter == "C" and len(metadata.channel_names) == length:
            labels = MemoryRaster(np.array(metadata.channel_names, object))
            coordinates[name] = Variable((name,), {}, labels)
    return coordinates


def _grid_mapping(image: Image) -> dict[str, Any]:
    place, attributes = image.metadata.georeferencing, {}
    if place and place.crs:
        attributes = {"crs_wkt": place.crs}
        if system := _parsed(place.crs):
            attributes = system.to_cf()
        attributes["spatial_ref"] = attributes["crs_wkt"]  # the name that GDAL reads
    return attributes | ({"GeoTransform": text} if (text := _geotransform(image)) else {})


def _geotransform(image: Image) -> str:
    place = image.metadata.georeferencing
    transform = place.transform if place else ()
    return " ".join(repr(float(transform[n])) for n in (2, 0, 1, 5, 3, 4)) if transform else ""


def _map_axes(crs: str) -> dict[str, dict[str, str]]:
    """Return CF's attributes for the coordinates X and Y of a coordinate system."""
    system = _parsed(crs)
    return {axis.get("axis"): axis for axis in system.cs_to_cf()} if system else {}


def _parsed(crs: str) -> Any:
    with suppress(ImportError, RuntimeError):  # pyproj's errors are RuntimeErrors
        import pyproj

        return pyproj.CRS.from_user_input(crs)
    return None
