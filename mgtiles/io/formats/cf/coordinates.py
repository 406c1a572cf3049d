"""Pixel size, channel names and georeferencing, from a variable's coordinates and grid mapping."""

from __future__ import annotations

import posixpath
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mgtiles.errors import UnsupportedError
from mgtiles.io.formats import resolution
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.metadata.georeferencing import Georeferencing
from mgtiles.io.model import Metadata

# CF's symbols, which are in ASCII, for the units that `Metadata.spacing` spells out.
UNITS = {
    {"Å": "angstrom"}.get(symbol, symbol).replace("µ", "u"): unit
    for symbol, unit in resolution.UNITS.items()
}
_LONGEST_READ = 2**24


def with_coordinates(metadata: Metadata, dataset: Dataset, path: str, axes: str | None) -> Metadata:
    """Return `metadata` with what the coordinates say. Those that it cannot hold are `extras`."""
    variable = dataset.variables[path]
    letters = axes or "YX".rjust(len(variable.dimensions), "Q")
    found = {
        letter if letter != "Q" else name: (name, coordinate)
        for letter, name in zip(letters, variable.dimensions, strict=False)
        if (coordinate := dataset.coordinate(name, path)) and name != posixpath.basename(path)
    }
    coordinates = {letter: coordinate for letter, (_, coordinate) in found.items()}
    grids = {letter: grid for letter in "TZYX" if (grid := _even(coordinates.get(letter)))}
    mapping = grid_mapping(dataset, path)
    place = _georeferencing(mapping, coordinates, grids)
    if own := metadata.georeferencing:  # coordinates follow a cut, and our attribute does not
        place = replace(own, transform=place.transform) if place else own
    spacing, origin = dict(metadata.spacing), dict(metadata.origin)
    held = {"Y", "X"} if place and place.transform else set()
    for letter, (first, step) in grids.items():
        unit = spelt_unit(coordinates[letter].text("units"))
        if letter not in held and step > 0 and unit is not None:
            held.add(letter)
            if unit or (first, step) != (0, 1):
                spacing[letter], origin[letter] = (step, unit), first
    names = metadata.channel_names
    if "C" in letters and (labels := _channel_names(variable, coordinates.get("C"), letters)):
        names = labels
        held.add("C")
    auxiliary = [dataset.find(name, path) for name in variable.text("coordinates").split()]
    lost = [name for letter, (name, _) in found.items() if letter not in held]
    lost += [posixpath.basename(p) for p in auxiliary if p and dataset.variables[p] is not mapping]
    extras = tuple(f"coordinate {name}" for name in dict.fromkeys(lost))
    if mapping and not (place and place.crs):
        extras += ("grid mapping",)
    return replace(
        metadata,
        spacing=spacing,
        origin=origin,
        channel_names=names,
        georeferencing=place,
        extras=metadata.extras + extras,
    )


def grid_mapping(dataset: Dataset, path: str) -> Variable | None:
    """Return the variable whose attributes give the coordinate system of the one at `path`."""
    named = dataset.variables[path].text("grid_mapping").split(":")[0]
    for name in (named, "spatial_ref", "crs"):
        mapping = dataset.variables.get(dataset.find(name, path) or "/")
        if mapping and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(mapping.attributes):
            return mapping
    return None


def _even(coordinate: Variable | None) -> tuple[float, float] | None:
    """Return the first value and the step of a coordinate that is evenly spaced."""
    if coordinate is None or coordinate.pixels.dtype.kind not in "iuf":
        return None
    if len(coordinate.pixels.shape) != 1 or not 1 < coordinate.pixels.shape[0] <= _LONGEST_READ:
        return None
    try:
        stored = coordinate.values()
    except UnsupportedError:  # a codec that we lack: it can still be copied
        return None
    scale, offset = values.packing(coordinate.attributes)
    positions = stored.astype(np.float64) * scale + offset
    even, step = np.linspace(positions[0], positions[-1], len(positions), retstep=True)
    rounding = 2 * np.spacing(np.abs(stored).max()) * abs(scale) if stored.dtype.kind == "f" else 0
    is_even = step and np.abs(positions - even).max() <= max(0.01 * abs(step), rounding)
    return (float(positions[0]), float(step)) if is_even else None


def spelt_unit(text: str) -> str | None:
    """Return the unit as `Metadata.spacing` spells it: "" for none, None for one it lacks."""
    text = text.replace("µ", "u").replace("μ", "u").replace("Å", "angstrom")
    word = re.sub(r"s$", "", text.lower()).replace("metre", "meter").replace("micron", "micrometer")
    return UNITS.get(text, word if word in UNITS.values() or not text else None)


def _channel_names(variable: Variable, coordinate: Variable | None, axes: str) -> tuple[str, ...]:
    titles = variable.attributes.get("long_name")  # where rioxarray puts the bands' names
    if isinstance(titles, list | tuple) and len(titles) == variable.pixels.shape[axes.index("C")]:
        return tuple(map(str, titles))
    if coordinate is None or coordinate.pixels.dtype.kind not in "OSUT":
        return ()
    with suppress(OSError):  # a type of text that cannot be decoded is still copied
        return tuple(coordinate.texts().reshape(-1).tolist())
    return ()


def _georeferencing(
    mapping: Variable | None,
    coordinates: dict[str, Variable],
    grids: dict[str, tuple[float, float]],
) -> Georeferencing | None:
    units = [coordinates[letter].text("units") if letter in coordinates else "" for letter in "XY"]
    in_degrees = all(re.fullmatch(r"degrees?_?(north|east|N|E)", unit) for unit in units)
    if mapping is None and not in_degrees:
        return None
    crs = _crs(mapping) if mapping else "EPSG:4326"
    declared = values.numbers(mapping.text("GeoTransform").split()) if mapping else []
    transform: tuple[float, ...] = ()
    if len(declared) == 6:  # GDAL's order
        transform = tuple(declared[place] for place in (1, 2, 0, 4, 5, 3))
    if {"X", "Y"} <= set(grids) and not units[0].startswith("rad"):
        scale = 1000 if spelt_unit(units[0]) == "kilometer" and "kilomet" not in crs else 1
        (x, a), (y, e) = (np.multiply(grids[letter], scale).tolist() for letter in "XY")
        measured = (a, 0.0, x - a / 2, 0.0, e, y - e / 2)
        # The attribute is exact, but goes stale when xarray cuts the array.
        slack = np.abs([a, a, 1e3 * a, e, e, 1e3 * e]) * 1e-6
        if not transform or (np.abs(np.subtract(transform, measured)) > slack).any():
            transform = measured
    elif any(
        coordinates[axis].pixels.shape[0] > 1 for axis in {"X", "Y"} & set(coordinates) - set(grids)
    ):
        transform = ()  # an uneven grid has none
    return Georeferencing(crs, transform) if transform or (crs and mapping) else None


def _crs(mapping: Variable) -> str:
    if text := mapping.text("crs_wkt") or mapping.text("spatial_ref"):
        return text
    with suppress(ImportError, RuntimeError, KeyError):  # pyproj's errors are RuntimeErrors
        import pyproj

        return pyproj.CRS.from_cf(dict(mapping.attributes)).to_wkt()
    return "EPSG:4326" if mapping.text("grid_mapping_name") == "latitude_longitude" else ""
