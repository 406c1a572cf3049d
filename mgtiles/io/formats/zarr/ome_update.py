"""Bring the metadata of an OME-Zarr store in line with its rebuilt, and perhaps cut, images."""

from __future__ import annotations

import posixpath
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.selection import Indices, is_whole
from mgtiles.io.formats.zarr import ome
from mgtiles.io.formats.zarr import ome_geometry as geometry
from mgtiles.io.formats.zarr.nodes import Node, join
from mgtiles.io.formats.zarr.omero import updated_omero
from mgtiles.io.output.pyramid import level_factors

# Makes the array at the first path a copy of a part of the source's array at the second.
Cut: TypeAlias = Callable[[str, str, Indices], None]


@dataclass(frozen=True)
class Rebuilt:
    """One image. The shapes of its levels are by path, from fine to coarse."""

    old: Mapping[str, Shape]
    new: Mapping[str, Shape]
    indices: Indices
    dtype: np.dtype[Any]

    @property
    def shape(self) -> Shape:
        return next(iter(self.old.values()))

    @property
    def is_cut(self) -> bool:
        return not is_whole(self.indices, self.shape)


def level_shapes(old: Mapping[str, Shape], indices: Indices) -> dict[str, Shape]:
    """The levels of the part at `indices`: reduced as the whole's are, while they shrink."""
    if is_whole(indices, next(iter(old.values()))):
        return dict(old)
    shapes = dict.fromkeys(
        tuple(-(-len(kept) // round(factor)) for kept, factor in zip(indices, factors, strict=True))
        for factors in level_factors(list(old.values()))
    )
    return dict(zip(old, shapes, strict=False))


def update_groups(nodes: dict[str, Node], images: Mapping[str, Rebuilt], cut: Cut) -> list[str]:
    """Update the group of each of `images` in `nodes`. Return the labels that had to be dropped."""
    owners = {path: image for image in images.values() for path in image.old}
    lost = []
    for group in [path for path, node in nodes.items() if ome.multiscales(node)]:
        entries = ome.multiscales(nodes[group]) if group in nodes else []
        own = [owners[path] for entry in entries if (path := _paths(group, entry)[0]) in owners]
        if not own:  # a label image
            continue
        updated = [_with_means(group, *pair) for pair in zip(entries, own, strict=True)]
        changes: dict[str, Any] = {"multiscales": [entry for entry in updated if entry["datasets"]]}
        entry, image = entries[0], own[0]
        letters = _letters(entry, len(image.shape))
        if omero := ome.ome_attributes(nodes[group]).get("omero"):
            taken = dict(zip(letters, image.indices, strict=True)) if image.is_cut else {}
            changes["omero"] = updated_omero(omero, image.dtype, taken)
        nodes[group] = _changed(nodes[group], changes)
        if image.is_cut:
            lost += _cut_labels(nodes, join(group, "labels"), image, letters, cut)
    return lost


def _with_means(group: str, entry: geometry.Multiscale, image: Rebuilt) -> dict[str, Any]:
    """`entry`, with each level placed where the means of the new image's blocks lie."""
    paths, ndim = _paths(group, entry), len(image.shape)
    old = dict(zip(image.old, level_factors(list(image.old.values())), strict=True))
    new = dict(zip(image.new, level_factors(list(image.new.values())), strict=True))
    first = geometry.placement(entry["datasets"][:1], ndim)
    base = geometry.reduced(first, [1 / factor for factor in old[paths[0]]])
    base = _moved(base, image.indices, _letters(entry, ndim))
    datasets = []
    for path, dataset in zip(paths, entry["datasets"], strict=True):
        if path == paths[0] and old[path] == new.get(path) and not image.is_cut:
            datasets.append(dataset)
        elif path in new:
            scale, translation = geometry.reduced(base, new[path])
            with suppress(geometry.InvalidScaleError):  # a lone slice may be as thick as it likes
                stated, _ = geometry.placement([dataset], ndim)
                scale = np.where(np.equal(image.shape, 1), stated, scale)
            datasets.append(geometry.placed(entry, dataset, (scale, translation)))
    return {**entry, "datasets": datasets, **(geometry.MEANS if len(paths) > 1 else {})}


def _cut_labels(
    nodes: dict[str, Node], folder: str, image: Rebuilt, letters: str, cut: Cut
) -> list[str]:
    """Cut the label images that lie on the grid of `image`, and drop the others."""
    lost = []
    for group in [path for path in nodes if path.startswith(f"{folder}/")]:
        entries = ome.multiscales(nodes[group]) if group in nodes else []
        if entries and not (len(entries) == 1 and _cut_label(nodes, group, image, letters, cut)):
            lost.append(group)
            for path in [path for path in nodes if f"{path}/".startswith(f"{group}/")]:
                del nodes[path]
    if lost:
        listed = ome.ome_attributes(nodes[folder]).get("labels", ())
        names = [name for name in listed if join(folder, name) not in lost]
        nodes[folder] = _changed(nodes[folder], {"labels": names})
    return lost


def _cut_label(nodes: dict[str, Node], group: str, image: Rebuilt, letters: str, cut: Cut) -> bool:
    (entry,) = ome.multiscales(nodes[group])
    paths = _paths(group, entry)
    if any(path not in nodes for path in paths):
        return False
    shape = nodes[paths[0]].document["shape"]
    own = _letters(entry, len(shape))
    # For each of its axes, the image's axis that it follows. One of length 1 holds for all.
    axes = [letters.find(letter) if n > 1 else None for letter, n in zip(own, shape, strict=True)]
    if any(
        a is not None and (a < 0 or image.shape[a] != n) for a, n in zip(axes, shape, strict=True)
    ):
        return False
    indices = tuple(range(1) if axis is None else image.indices[axis] for axis in axes)
    base = _moved(geometry.placement(entry["datasets"][:1], len(shape)), indices, own)
    datasets = []
    levels = level_factors(list(image.new.values()))
    for path, dataset, factors in zip(paths, entry["datasets"], levels, strict=False):
        steps = [1 if axis is None else round(factors[axis]) for axis in axes]
        cut(path, paths[0], tuple(kept[::step] for kept, step in zip(indices, steps, strict=True)))
        datasets.append(geometry.placed(entry, dataset, geometry.reduced(base, steps, means=False)))
    for path in paths[len(datasets) :]:
        del nodes[path]
    updated = {**entry, "datasets": datasets, **(geometry.NEAREST if len(paths) > 1 else {})}
    nodes[group] = _changed(nodes[group], {"multiscales": [updated]})
    return True


def _moved(whole: geometry.Placement, indices: Indices, letters: str) -> geometry.Placement:
    """The placement of the part at `indices`. Channels have no position."""
    scale, translation = whole
    runs = [
        kept if isinstance(kept, range) and letter != "C" else range(1)
        for kept, letter in zip(indices, letters, strict=True)
    ]
    return scale * [run.step for run in runs], translation + scale * [run.start for run in runs]


def _paths(group: str, entry: geometry.Multiscale) -> Sequence[str]:
    paths = (f"{group}/{dataset['path']}" for dataset in entry["datasets"])
    return [posixpath.normpath(path).strip("/") for path in paths]


def _letters(entry: geometry.Multiscale, ndim: int) -> str:
    return geometry.axis_letters(geometry.axes_of(entry, ndim))


def _changed(group: Node, changes: Mapping[str, Any]) -> Node:
    """`group` with these of its OME attributes replaced."""
    updated = {**ome.ome_attributes(group), **changes}
    is_nested = ome.ome_attributes(group) is not group.attributes
    return replace(group, attributes={**group.attributes, "ome": updated} if is_nested else updated)
