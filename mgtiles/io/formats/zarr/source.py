"""Open a Zarr store and find its images."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mgtiles.arrays.boxes import cell_count, cell_position
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.damage import checked_series, damaged, decoding
from mgtiles.io.formats.cf.dataset import Dataset
from mgtiles.io.formats.slice_names import natural_order
from mgtiles.io.formats.zarr import ome
from mgtiles.io.formats.zarr.attributes import read_image
from mgtiles.io.formats.zarr.dataset import lone_variable, open_dataset
from mgtiles.io.formats.zarr.documents import chunk_key, stored_unit
from mgtiles.io.formats.zarr.nodes import Node, checked_path, join, read_node, read_tree
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.model import Image, Source
from mgtiles.io.output.pyramid import covers
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.zarr_files import METADATA

_STAMPED_ON_DISK, _STAMPED_REMOTELY = 4096, 256  # chunks in a fingerprint


@dataclass(frozen=True, kw_only=True)
class ZarrSource(Source):
    """An opened store, in which each image's name is its path below `root`."""

    root: Location
    nodes: Mapping[str, Node] = field(compare=False, repr=False)
    # For each image of an OME-Zarr store, the paths of its reduced levels.
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)
    dataset: Dataset | None = field(default=None, compare=False, repr=False)  # of any other group

    def files(self) -> Sequence[Location]:
        budget = _STAMPED_ON_DISK if self.root.is_local else _STAMPED_REMOTELY
        names = dict.fromkeys(METADATA)
        for image in self.images[:: -(-len(self.images) // budget)]:
            document = self.nodes[image.name].document
            shape, unit = image.pixels.shape, stored_unit(document)
            count = cell_count(shape, unit)
            taken = min(count, -(-budget // len(self.images)))
            for number in random.Random(0).sample(range(count), taken):
                key = join(image.name, chunk_key(document, cell_position(shape, unit, number)))
                names[key] = None
                if taken < count and self.root.is_local:  # replacing any chunk touches its folder
                    names[key.rpartition("/")[0]] = None
        return [self.root / name for name in names]


def open_source(
    location: Location, *, variable: str | Sequence[str] | None = None, series: int | None = None
) -> ZarrSource:
    nodes = read_tree(location, ome.mentioned)
    if not nodes:
        if not location.exists():
            raise FileNotFoundError(f"{location} does not exist")
        raise UnsupportedError(
            f"{location} is not a Zarr store, or not a finished one: "
            "it has no zarr.json, .zarray or .zgroup, nor any TIFF or PNG slices"
        )
    groups = _ome_images(location, nodes)
    if variable is not None and (groups or nodes[""].is_array):
        raise InputError(f"variable does not apply to {location}, which is not a dataset")
    if series is not None and not groups:
        raise InputError(f"series does not apply to {location}, which is not an OME collection")
    if nodes[""].is_array:
        return ZarrSource(location, (_lone_array(location, nodes[""]),), root=location, nodes=nodes)
    if series is not None:
        chosen = location / groups[checked_series(series, len(groups), location)]
        return replace(open_source(chosen), location=location)
    if groups:
        return _open_ome(location, nodes, groups)
    if ome.is_label("", nodes[""]) or "labels" in ome.ome_attributes(nodes[""]):
        raise UnsupportedError(f"{location} holds labels, which denoising would spoil")
    dataset, images, notes = open_dataset(location, nodes, variable)
    return ZarrSource(location, images, notes, root=location, nodes=nodes, dataset=dataset)


def read_record(location: Location) -> Any:
    node = read_node(location)
    return node.attributes.get("mgtiles") if node else None


def _image(root: Location, path: str, node: Node) -> Image:
    return read_image(path, node, ZarrRaster.of(root / path, node.document))


def _lone_array(location: Location, node: Node) -> Image:
    """Return an array that was given by its own path, with what the group above says of it."""
    try:
        group = read_node(location.parent) if location.parent != location else None
    except OSError:  # the user asked for the array alone, and may have no right to more
        group = None
    entries = ome.multiscales(group) if group else []
    if group is not None and not entries and not ome.unknown_version(group):
        return lone_variable(location, node)
    image = _image(location, "", node)
    with decoding(f"the metadata of {location.parent}"):
        if group and (version := ome.unknown_version(group)):
            note = f"the group above is OME-Zarr {version}, an unknown version, and is ignored"
            return replace(image, notes=(*image.notes, note))
        for entry in entries:
            paths = [dataset["path"] for dataset in entry["datasets"]]
            if group and location.name in paths:
                return ome.described(
                    image, location.parent, group, entry, paths.index(location.name)
                )
    return image


def _ome_images(root: Location, nodes: Mapping[str, Node]) -> list[str]:
    """The paths of the groups that are OME images."""
    with decoding(f"the metadata of {root}"):
        for path, node in nodes.items():
            is_ome = "ome" in node.attributes or _is_ome_image(path, nodes)
            if is_ome and not ome.is_label(path, node) and (version := ome.unknown_version(node)):
                raise UnsupportedError(
                    f"{root / path} is OME-Zarr {version}, and mgtiles reads 0.1 to 0.6: "
                    "give the path of its full-resolution array, and state the axes"
                )
        images = [path for path in nodes if _is_ome_image(path, nodes)]
        return sorted((p for p in images if not ome.is_vector_field(nodes[p])), key=natural_order)


def _is_ome_image(path: str, nodes: Mapping[str, Node]) -> bool:
    # Other conventions use the key "multiscales" too, for levels that are groups.
    firsts = [join(path, entry["datasets"][0]["path"]) for entry in ome.multiscales(nodes[path])]
    of_groups = any(first in nodes and not nodes[first].is_array for first in firsts)
    return bool(firsts) and not of_groups and not ome.is_label(path, nodes[path])


def _open_ome(root: Location, nodes: Mapping[str, Node], groups: Sequence[str]) -> ZarrSource:
    images: dict[str, Image] = {}
    reduced: dict[str, set[str]] = {}
    for group in groups:
        for entry in ome.multiscales(nodes[group]):
            base, *rest = (checked_path(join(group, d["path"]), root) for d in entry["datasets"])
            for path in (base, *rest):
                if path not in nodes or not nodes[path].is_array:
                    raise damaged(root, f"its metadata names the array {path}, which is missing")
                if not covers(nodes[base].document["shape"], nodes[path].document["shape"]):
                    raise damaged(root, f"the level {path} is no reduction of {base}")
            with decoding(f"the metadata of {root / group}"):
                image = _image(root, base, nodes[base])
                image = ome.described(image, root / group, nodes[group], entry)
            others = {"label images": join(group, "labels"), "OME-XML": "OME"}
            extras = (*image.metadata.extras, *(name for name in others if others[name] in nodes))
            image = replace(image, metadata=replace(image.metadata, extras=extras))
            images.setdefault(base, image)
            reduced.setdefault(base, set()).update(rest)
    levels = {}
    rebuilt = set().union(*reduced.values())
    for base in [base for base in images if base not in rebuilt]:
        shapes = {path: tuple(nodes[path].document["shape"]) for path in sorted(reduced[base])}
        levels[base] = tuple(sorted(shapes, key=lambda path: -math.prod(shapes[path])))
        metadata = replace(
            images[base].metadata, levels=tuple(map(shapes.__getitem__, levels[base]))
        )
        images[base] = replace(images[base], metadata=metadata)
    listed = (member for path, node in nodes.items() for member in ome.members(path, node))
    missing = [path for path in listed if checked_path(path, root) not in nodes]
    notes = (f"listed in the plate, but not there: {', '.join(missing)}",) if missing else ()
    found = tuple(images[base] for base in levels)
    return ZarrSource(root, found, notes, root=root, nodes=nodes, levels=levels)
