"""Which variables of a dataset are images, and which must be copied as they are."""

from __future__ import annotations

import math
import posixpath
import re
from collections.abc import Sequence

import numpy as np

from mgtiles.arrays.axis_names import axes_from_names, known_letters, words
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.dataset import Dataset, Variable

_FLAG_ATTRIBUTES = {"flag_values", "flag_masks", "flag_meanings"}
_POSITIONS = {"lat", "latitude", "lon", "longitude"}
_CLASSES = re.compile(
    r"\w*(masks?|flags?)|class(es|ification|map)?|labels?|categor(y|ies|ical)|segmentation"
    r"|qa|landcover|landuse|lulc|lsm"
)
# These mean classes only for integers without a unit: others may be a cloud cover in per cent.
_INTEGER_CLASSES = re.compile(r"codes?|ids?|qc|dqf|quality|status|types?|scl|cover|zones?|seg")
_NO_UNITS = ("", "1", "-", "none", "n/a", "unitless", "dimensionless")
_MOST_CLASSES = 16
_SAMPLE_SIDE = 256
_LARGEST_SAMPLED_CHUNK = 2**24


def image_variables(
    dataset: Dataset, variable: str | Sequence[str] | None, where: object
) -> tuple[list[str], tuple[str, ...]]:
    """Return the paths that `variable` names, or else of all the images, and notes that say so."""
    planes = {path: found for path, found in dataset.variables.items() if _holds_planes(found)}
    if not planes:
        raise UnsupportedError(f"{where} holds no numeric array of two or more dimensions")
    choices = ", ".join(planes)
    if variable is not None:
        chosen = [variable] if isinstance(variable, str) else list(dict.fromkeys(variable))
        if not chosen or any(name not in planes for name in chosen):
            raise InputError(f"variable must be among {choices} in {where}, not {variable!r}")
        return chosen, ()
    support = _supporting_variables(dataset)
    candidates = [path for path in planes if path not in support]
    data = [path for path in candidates if is_measurement(path, planes[path])]
    images = [path for path in data if axes_from_names(planes[path].dimensions)] or [
        path for path in data if {"Y", "X"} <= set(_letters(dataset, path))
    ]
    if candidates and not data:
        raise UnsupportedError(
            f"{where} holds only class maps, masks or flags, which denoising would spoil: "
            f"to denoise one all the same, choose it with variable, from {choices}"
        )
    if not images and len(data) != 1:
        raise UnsupportedError(
            f"{where} does not say which of its arrays are images: "
            f"choose with variable, from {choices}"
        )
    if len(images) > 1:
        images = [path for path in images if not _looks_like_classes(planes[path])] or images
    images = images or data
    left = [path for path in candidates if path not in images]
    note = f"image variables: {', '.join(images)}; " + (
        f"not denoised: {', '.join(left)}; " if left else ""
    )
    return images, (note + "choose with variable",)


def is_measurement(path: str, variable: Variable) -> bool:
    """Return False for classes, masks, flags, dates and positions, which an average would spoil."""
    name, units = posixpath.basename(path), variable.text("units")
    if (
        _FLAG_ATTRIBUTES & set(variable.attributes)
        or variable.text("dtype") == "bool"
        or " since " in units
        or {name.lower(), variable.text("standard_name")} & _POSITIONS
        or re.fullmatch(r"degrees?_?(north|east)", units)
    ):
        return False
    title = words(variable.text("long_name"))
    said = [*words(name), *words(variable.text("standard_name")), *words(units)]
    is_unitless = units.lower() in _NO_UNITS or _INTEGER_CLASSES.fullmatch(units)
    if _is_plain_integer(variable) and is_unitless:
        if any(map(_INTEGER_CLASSES.fullmatch, said + title[-1:])):
            return False
        said += title
    elif len(title) <= 3:  # a longer one may be "temperature after the cloud mask"
        said += title[-1:]
    return not any(map(_CLASSES.fullmatch, said))


def coordinate_attributes(dataset: Dataset, path: str) -> dict[str, dict[str, object]]:
    """Return, for each dimension of a variable, the attributes of its coordinate."""
    found = {name: dataset.coordinate(name, path) for name in dataset.variables[path].dimensions}
    return {name: dict(variable.attributes) for name, variable in found.items() if variable}


def _letters(dataset: Dataset, path: str) -> list[str]:
    return known_letters(dataset.variables[path].dimensions, coordinate_attributes(dataset, path))


def _holds_planes(variable: Variable) -> bool:
    shape = variable.pixels.shape
    return len(shape) >= 2 and 0 not in shape and variable.pixels.dtype.kind in "iuf"


def _supporting_variables(dataset: Dataset) -> set[str | None]:
    """Return the coordinates, their bounds, and the cells' areas."""
    owners = [(f"{path}/.", attributes) for path, attributes in dataset.groups.items()]
    owners += [(path, variable.attributes) for path, variable in dataset.variables.items()]
    return {
        dataset.find(name, path.lstrip("/"))
        for path, attributes in owners
        for key in ("coordinates", "bounds", "climatology", "cell_measures")
        for name in str(attributes.get(key, "")).split()
    }


def _is_plain_integer(variable: Variable) -> bool:
    return variable.pixels.dtype.kind in "iu" and "scale_factor" not in variable.attributes


def _looks_like_classes(variable: Variable) -> bool:
    """Return whether a sample of unitless integers has few values, or lies in flat patches."""
    pixels = variable.pixels
    is_unitless = variable.text("units").lower() in _NO_UNITS
    if not (is_unitless and _is_plain_integer(variable)):
        return False
    if math.prod(map(min, pixels.chunks, pixels.shape)) > _LARGEST_SAMPLED_CHUNK:
        return False
    plane = np.argsort(pixels.shape, kind="stable")[-2:]
    sides = [min(n, _SAMPLE_SIDE) if axis in plane else 1 for axis, n in enumerate(pixels.shape)]
    starts = [(n - side) // 2 for n, side in zip(pixels.shape, sides, strict=True)]
    box = tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
    sample = np.asarray(pixels.read(box)).reshape(-1)
    sample = sample[~np.isin(sample, values.nodata(variable.attributes, pixels.dtype))]
    levels, counts = np.unique(sample, return_counts=True)
    if len(levels) <= _MOST_CLASSES:
        return len(levels) > 1
    objects = sample[sample != levels[counts.argmax()]]  # an image's background is flat too
    return bool((objects[1:] == objects[:-1]).mean() > 0.7)
