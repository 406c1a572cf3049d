"""OME-Zarr's metadata: images and their pyramids, plates, collections and labels."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles.arrays.axis_names import axes_from_names, distinct_letters
from mgtiles.arrays.boxes import Shape
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.zarr.nodes import Node, join
from mgtiles.io.model import Image
from mgtiles.io.output.pyramid import reduction

XML = "OME/METADATA.ome.xml"  # where bioformats2raw keeps the instrument's metadata
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def ome_attributes(node: Node) -> Mapping[str, Any]:
    """Version 0.5 nests them under a key; earlier ones do not."""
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


def described(image: Image, group: Node, entry: Mapping[str, Any], level: int = 0) -> Image:
    """`image` with the axes, spacing and channel names that its multiscale gives it."""
    ndim = len(image.pixels.shape)
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in entry.get("axes") or "tczyx"[-ndim:]
    ]
    if len(axes) != ndim:
        raise ValueError(f"it gives {len(axes)} axes for an array of {ndim} dimensions")
    letters = _letters(axes)
    scale = np.ones(ndim)
    for owner in (entry["datasets"][level], entry):
        for transformation in owner.get("coordinateTransformations") or ():
            scale *= transformation.get("scale", 1)
    spacing = {
        letter: (float(size), axis.get("unit") or "")
        for letter, size, axis in zip(letters, scale, axes, strict=True)
        if letter != "C" and (size != 1 or axis.get("unit"))
    }
    channels = (ome_attributes(group).get("omero") or {}).get("channels", ())
    names = tuple(str(channel.get("label") or "") for channel in channels)
    metadata = replace(image.metadata, spacing=spacing, channel_names=names if any(names) else ())
    return replace(image, axes=letters, metadata=metadata)


def _letters(axes: Sequence[Mapping[str, Any]]) -> str:
    named = axes_from_names([axis["name"] for axis in axes])
    letters = list(named or [""] * (len(axes) - 2) + ["Y", "X"])
    for place, axis in enumerate(axes):
        if letters[place] not in ("Y", "X"):
            letters[place] = {"channel": "C", "time": "T"}.get(axis.get("type", ""), letters[place])
    return distinct_letters(letters)


def with_windows_for(group: Node, dtype: np.dtype[Any]) -> Node:
    """`group` with its display windows inside the range of `dtype`."""
    if dtype.kind not in "iu" or not ome_attributes(group).get("omero"):
        return group
    group, limits = copy.deepcopy(group), np.iinfo(dtype)
    for channel in ome_attributes(group)["omero"].get("channels", ()):
        window = channel.get("window") or {}
        for key in {"min", "max", "start", "end"} & set(window):
            window[key] = min(max(window[key], int(limits.min)), int(limits.max))
    return group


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
    entry = {
        "name": image.name or "image",
        "axes": [
            {"name": letter.lower(), "type": _TYPES[letter], **({"unit": unit} if unit else {})}
            for letter, (_, unit) in zip(axes, spacing, strict=True)
        ],
        "datasets": [
            {
                "path": str(level),
                "coordinateTransformations": [
                    {"type": "scale", "scale": _scale(spacing, shapes[0], shape)}
                ],
            }
            for level, shape in enumerate(shapes)
        ],
    }
    attributes: dict[str, Any] = {"version": "0.5", "multiscales": [entry]}
    count = shapes[0][axes.index("C")] if "C" in axes else 1
    names = ("red", "green", "blue", "alpha")[:count] if rgb else image.metadata.channel_names
    if len(names) == count:
        low, high = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
        window = {"min": low, "max": high, "start": low, "end": high}
        colours = ("FF0000", "00FF00", "0000FF") if count > 1 else ()
        attributes["omero"] = {
            "channels": [
                {
                    "label": name,
                    "color": (*colours, "FFFFFF")[min(n, len(colours))],
                    "window": window,
                }
                for n, name in enumerate(names)
            ]
        }
    return Node.group(3, {"ome": attributes})


def _scale(spacing: Sequence[tuple[float, str]], base: Shape, shape: Shape) -> list[float]:
    return [
        size * reduction(fine, coarse)
        for (size, _), fine, coarse in zip(spacing, base, shape, strict=True)
    ]
