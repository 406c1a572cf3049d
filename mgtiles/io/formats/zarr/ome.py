"""OME-Zarr's metadata: images and their pyramids, plates, collections and labels."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.io.formats.zarr import ome_geometry as geometry
from mgtiles.io.formats.zarr import omero
from mgtiles.io.formats.zarr.nodes import Node, join
from mgtiles.io.model import Image
from mgtiles.io.output.pyramid import level_factors

XML = "OME/METADATA.ome.xml"  # where bioformats2raw keeps the instrument's metadata
_KNOWN_VERSION = re.compile(r"0\.[1-6](\D.*)?")  # with drafts, such as 0.6.dev2
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def ome_attributes(node: Node) -> Mapping[str, Any]:
    """The OME attributes of a group, which lie under a key from version 0.5 on."""
    nested = node.attributes.get("ome")
    return nested if isinstance(nested, dict) else node.attributes


def multiscales(node: Node) -> list[Mapping[str, Any]]:
    entries = ome_attributes(node).get("multiscales")
    if node.is_array or not isinstance(entries, list):
        return []
    return [entry for entry in entries if isinstance(entry, dict) and entry.get("datasets")]


def is_label(path: str, node: Node) -> bool:
    return "image-label" in ome_attributes(node) or "labels" in path.split("/")[:-1]


def members(path: str, node: Node) -> Iterator[str]:
    """The wells of a plate and the fields of a well."""
    attributes = ome_attributes(node)
    for kind, key in (("plate", "wells"), ("well", "images")):
        if isinstance(attributes.get(kind), dict):
            yield from (join(path, entry["path"]) for entry in attributes[kind].get(key, ()))


def mentioned(path: str, node: Node) -> Iterator[str]:
    """The paths at which the metadata of the group at `path` implies that there may be nodes."""
    attributes = ome_attributes(node)
    parent, _, name = path.rpartition("/")
    yield from members(path, node)
    for entry in multiscales(node):
        yield from (join(path, dataset["path"]) for dataset in entry["datasets"])
        yield join(path, "labels")
        if name.isdecimal():  # a collection numbers its images
            yield join(parent, str(int(name) + 1))
    if "bioformats2raw.layout" in attributes:
        yield from (join(path, "OME"), join(path, "0"))
    if name == "labels":
        yield from (join(path, label) for label in attributes.get("labels", ()))
    if name == "OME":
        yield from (join(parent, series) for series in attributes.get("series", ()))


def unknown_version(node: Node) -> str | None:
    """The version of OME-Zarr that a group declares, if it is not one that can be read."""
    nested = node.attributes.get("ome")
    for owner in (nested if isinstance(nested, dict) else {}, *multiscales(node)):
        version = owner.get("version")
        if version is not None and not _KNOWN_VERSION.fullmatch(str(version)):
            return str(version)
    return None


def is_vector_field(node: Node) -> bool:
    """Whether a multiscale holds a transformation, as version 0.6 allows, and not an image."""
    axes = (axis for entry in multiscales(node) for axis in geometry.stated_axes(entry))
    return any(axis.get("type") in ("displacement", "coordinate") for axis in axes)


def described(
    image: Image, where: object, group: Node, entry: Mapping[str, Any], level: int = 0
) -> Image:
    """`image` with the axes, position and channels that its multiscale, at `where`, gives it."""
    ndim = len(image.pixels.shape)
    axes = geometry.axes_of(entry, ndim)
    letters = geometry.axis_letters(axes)
    # From version 0.6 on, the multiscale's own transformations lead to other systems and units.
    owners = [entry["datasets"][level], *([] if "coordinateSystems" in entry else [entry])]
    try:
        scale, translation = geometry.placement(owners, ndim)
    except geometry.InvalidScaleError as error:
        raise DamagedFileError(
            f"the OME metadata of {where} gives the scale as {json.dumps(error.args[0])}: "
            f"correct it to a list of {ndim} numbers, one for each axis"
        ) from None
    spacing = {
        letter: (float(size), axis.get("unit") or "")
        for letter, size, axis in zip(letters, scale, axes, strict=True)
        if letter != "C" and (size != 1 or axis.get("unit"))
    }
    origin = {a: float(at) for a, at in zip(letters, translation, strict=True) if at and a != "C"}
    has_more = not geometry.is_understood(owners, ndim) or (
        len(owners) == 1 and entry.get("coordinateTransformations")
    )
    channels = ome_attributes(group).get("omero") or {}
    metadata = replace(
        image.metadata,
        spacing=spacing,
        origin=origin,
        dimensions=tuple(str(axis["name"]) for axis in axes),
        channel_names=omero.channel_names(channels),
        channel_colours=omero.channel_colours(channels),
        extras=(*image.metadata.extras, *(["coordinate transformations"] if has_more else [])),
    )
    notes = tuple(note for note in image.notes if not note.endswith("give axes"))  # no guess now
    if 2 < ndim < 5 and not geometry.stated_axes(entry):
        notes += (f"the OME metadata names no axes: they are taken as {letters}",)
    return replace(image, axes=letters, metadata=metadata, notes=notes, inferred_axes=False)


def ome_order(axes: str, shape: Shape, name: str) -> tuple[str, tuple[int | None, ...]]:
    """The letters that OME gives these axes, and the order in which it stores them."""
    roles = dict(enumerate(axes if "C" in axes else axes.replace("S", "C")))
    places = {letter: place for place, letter in roles.items() if letter in _TYPES}
    free = [letter for letter in "ZT" if letter not in places]
    for place in reversed(range(len(axes))):
        if place not in places.values() and shape[place] > 1:
            if not free or axes[place] == "S":
                raise UnsupportedError(
                    f"{name} cannot hold the axes {axes}: OME has only T, C, Z, Y and X; "
                    'leave ".ome" out of the name'
                )
            places[free.pop(0)] = place
    letters = "".join(letter for letter in _TYPES if letter in places)
    return letters, tuple(places[letter] for letter in letters)


def new_group(
    image: Image, axes: str, shapes: Sequence[Shape], dtype: np.dtype[Any], rgb: bool
) -> Node:
    """A version 0.5 image whose levels, of these shapes, are at "0", "1" and so on."""
    spacing = [image.metadata.spacing.get(letter, (1.0, "")) for letter in axes]
    origin = [image.metadata.origin.get(letter, 0.0) for letter in axes]
    base = np.array([size for size, _ in spacing], float), np.array(origin, float)
    places = [geometry.reduced(base, factors) for factors in level_factors(shapes)]
    is_pyramid = len(shapes) > 1
    entry = {
        "name": image.name or "image",
        "axes": [
            {"name": letter.lower(), "type": _TYPES[letter], **({"unit": unit} if unit else {})}
            for letter, (_, unit) in zip(axes, spacing, strict=True)
        ],
        "datasets": [
            {
                "path": str(level),
                "coordinateTransformations": geometry.transformations(
                    place, always_translate=is_pyramid
                ),
            }
            for level, place in enumerate(places)
        ],
        **(geometry.MEANS if is_pyramid else {}),
    }
    attributes: dict[str, Any] = {"version": "0.5", "multiscales": [entry]}
    count = shapes[0][axes.index("C")] if "C" in axes else 1
    names = image.metadata.channel_names
    if rgb and len(names) != count:
        names = ("red", "green", "blue", "alpha")[:count]
    if channels := omero.new_omero(count, names, image.metadata.channel_colours, dtype):
        attributes["omero"] = channels
    return Node.group(3, {"ome": attributes})
