"""Plan a Zarr output with the hierarchy of its Zarr source."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Raster
from mgtiles.arrays.selection import Indices, SelectedRaster
from mgtiles.errors import InputError
from mgtiles.io.damage import decoding
from mgtiles.io.formats.ome_xml import pixel_type
from mgtiles.io.formats.zarr import geo, ome, ome_update
from mgtiles.io.formats.zarr.attributes import new_attributes, updated_attributes
from mgtiles.io.formats.zarr.builder import Output, ZarrTarget
from mgtiles.io.formats.zarr.layout import array_document, choose_layout
from mgtiles.io.formats.zarr.nodes import Node, join
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.formats.zarr.source import ZarrSource
from mgtiles.io.metadata_notes import EVERYTHING
from mgtiles.io.model import Image, Request, SelectedSource
from mgtiles.io.output.dtype_checks import holds
from mgtiles.io.storage.reading import verified
from mgtiles.io.storage.zarr_files import METADATA

# Attributes by which other programs place an array, and which a selection would make wrong.
_PLACING = {"offset", "resolution", "voxel_size", "element_size_um", "transform", "GeoTransform"}


@dataclass
class _Draft:
    """The output's nodes, as they are changed from the source's."""

    source: ZarrSource
    nodes: dict[str, Node]
    copies: dict[str, Raster] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)

    def stored(self, path: str) -> ZarrRaster:
        return ZarrRaster.of(self.source.root / path, self.source.nodes[path].document)

    def cut(self, path: str, source_path: str, indices: Indices) -> None:
        """Make the array at `path` a copy of a part of the source's at `source_path`."""
        node, old = self.nodes[path], self.stored(source_path)
        part = SelectedRaster(old, indices)
        chunks = tuple(map(min, old.layout[0], part.shape))
        document = array_document(node.version, part.shape, old.dtype, chunks, None, old.fill)
        self.copies[path] = part
        self.nodes[path] = replace(node, document=_named_like(document, node))


def plan_like_source(request: Request, source: ZarrSource) -> ZarrTarget:
    """`source` is the request's own, or the whole of which the request's is a part."""
    draft, outputs = _Draft(source, dict(source.nodes)), []
    if request.shards is not None and draft.nodes[""].version == 2 and not draft.nodes[""].is_array:
        raise InputError(f"shards need Zarr version 3, and {source.location} is version 2")
    selected = request.source if isinstance(request.source, SelectedSource) else None
    rebuilt = {}
    for number, image in enumerate(request.source.images):
        dtype, axes = request.dtypes[number], request.axes[number]
        indices = selected.indices[number] if selected else tuple(map(range, image.pixels.shape))
        paths = (image.name, *source.levels.get(image.name, ()))
        old = {path: tuple(source.nodes[path].document["shape"]) for path in paths}
        shapes = ome_update.level_shapes(old, indices)
        for path in paths:
            del draft.nodes[path]
        for path, shape in shapes.items():
            draft.nodes[path] = _image_like(request, draft, path, shape, image, dtype, axes)
            if selected:
                draft.nodes[path] = _placed_anew(draft, path, image, axes)
        outputs.append(Output(tuple(shapes), dtype, image.nodata))
        rebuilt[image.name] = ome_update.Rebuilt(old, shapes, indices, dtype)
    with decoding(f"the metadata of {source.location}"):
        if source.levels:
            draft.lost += ome_update.update_groups(draft.nodes, rebuilt, draft.cut)
    loose = _loose_files(request, source)
    if selected and loose.pop(ome.XML, None):
        draft.lost.append("OME-XML")
    lost = ", ".join(dict.fromkeys(draft.lost))
    notes = (f"left out, since select would make it wrong: {lost}",) if lost else ()
    changed = {*draft.copies, *(path for out in outputs for path in out.paths)}
    arrays = (path for path, node in draft.nodes.items() if node.is_array)
    origins = {path: source.root / path for path in arrays if path not in changed}
    return ZarrTarget(draft.nodes, outputs, EVERYTHING, origins, draft.copies, loose, notes)


def _image_like(
    request: Request,
    draft: _Draft,
    path: str,
    shape: Shape,
    image: Image,
    dtype: np.dtype[Any],
    axes: str,
) -> Node:
    node, old = draft.source.nodes[path], draft.stored(path)
    inherited = old.layout if shape == old.shape else _within(old.layout, shape)
    layout = choose_layout(shape, axes, dtype, inherited, request.chunks, request.shards)
    version = node.version if request.shards is None else 3
    # xarray masks the fill value in version 2, so there none may be made up.
    is_masked = version == 2 and bool(path and node.dimensions) and not draft.source.levels
    if old.fill is None:
        fill = None if version == 2 else 0
    else:
        fill = old.fill if holds(dtype, old.fill) else None if is_masked else 0
    document = _named_like(array_document(version, shape, dtype, *layout, fill), node)
    if version == 3 and draft.source.levels:  # OME requires them, and some writers leave them out
        document["dimension_names"] = list(image.metadata.dimensions)
    implied = fill if is_masked else None
    return Node(document, updated_attributes(node.attributes, image, dtype, implied))


def _within(layout: tuple[Shape, Shape | None], shape: Shape) -> tuple[Shape, Shape | None]:
    """`layout`, with chunks and shards no larger than an array of `shape` needs."""
    chunks, shards = layout
    inner = tuple(map(min, chunks, shape))
    counts = shards and [
        min(outer // step, -(-n // step))
        for outer, step, n in zip(shards, chunks, shape, strict=True)
    ]
    return inner, tuple(n * step for n, step in zip(counts, inner, strict=True)) if counts else None


def _named_like(document: Mapping[str, Any], node: Node) -> dict[str, Any]:
    """`document` with the separator, or the names of dimensions, that `node` has."""
    if document["zarr_format"] == 2:
        return {"dimension_separator": node.document.get("dimension_separator") or ".", **document}
    names = node.document.get("dimension_names") or node.dimensions
    return {**document, **({"dimension_names": list(names)} if names else {})}


def _placed_anew(draft: _Draft, path: str, image: Image, axes: str) -> Node:
    """The node at `path`, with attributes that place the selected part and not the whole."""
    node = draft.nodes[path]
    attributes = {
        key: value
        for key, value in node.attributes.items()
        if key not in _PLACING and key != "mgtiles_image" and not key.startswith("spatial:")
    }
    draft.lost += [f"the attribute {key}" for key in node.attributes if key in _PLACING]
    if not path or (path == image.name and "mgtiles_image" in node.attributes):
        attributes |= new_attributes(image)
    if not path:
        attributes |= geo.array_attributes(image, axes, node.dimensions)
    return replace(node, attributes=attributes)


def _loose_files(request: Request, source: ZarrSource) -> dict[str, bytes]:
    """The files that lie in the groups, such as a licence or the OME-XML of a collection."""
    paths = {ome.XML} if "OME" in source.nodes else set()
    for path, node in source.nodes.items():
        if not node.is_array:
            names = set((source.root / path).children()) - set(METADATA)
            paths.update(join(path, name) for name in names)
    loose = sorted(paths - set(source.nodes))
    contents = zip(loose, verified(source.root, loose), strict=True)
    files = {name: data for name, data in contents if data is not None}
    pairs = zip(request.source.images, request.dtypes, strict=True)
    changed = {dtype for image, dtype in pairs if dtype.name != image.pixels.dtype.name}
    if changed and ome.XML in files:
        new_type = pixel_type(changed.pop()).encode()
        files[ome.XML] = re.sub(
            rb'(Pixels\b[^>]*?\sType=")[^"]*', rb"\g<1>" + new_type, files[ome.XML]
        )
    return files
