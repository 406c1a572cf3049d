"""Groups of arrays as datasets: xarray's, and plain ones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent, overlaps, widened
from mgtiles.arrays.raster import Raster, assembled
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import decoding
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.images import read_images
from mgtiles.io.formats.cf.output import Planned, planned_dataset
from mgtiles.io.formats.cf.roles import image_variables
from mgtiles.io.formats.zarr.attributes import spelt_fill
from mgtiles.io.formats.zarr.codec import LibraryCodec
from mgtiles.io.formats.zarr.documents import chunk_key, metadata_name, parse_array, stored_unit
from mgtiles.io.formats.zarr.layout import array_document, choose_layout
from mgtiles.io.formats.zarr.nodes import Node, checked_path, join, read_node
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.model import Image, Request
from mgtiles.io.output.dtype_checks import holds
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.reading import confirm_missing

_COPIED_CHUNK = 2**20  # values


def open_dataset(
    root: Location, nodes: Mapping[str, Node], variable: str | Sequence[str] | None
) -> tuple[Dataset, tuple[Image, ...], tuple[str, ...]]:
    """Return the group at `root` as a dataset, its images, and notes that say which they are."""
    if not root.is_writable and not any(node.is_array for node in nodes.values()):
        raise UnsupportedError(
            f"{root} holds no numeric array of two or more dimensions; "
            "a web server must hold consolidated metadata"
        )
    dataset = _dataset(root, nodes)
    paths, notes = image_variables(dataset, variable, root)
    return dataset, _images(dataset, paths, root, nodes), notes


def lone_variable(location: Location, node: Node) -> Image:
    """Return an array of a dataset, given by its own path, with the coordinates beside it."""
    root, nodes = location.parent, {location.name: node}
    for name in (*(node.dimensions or ()), node.attributes.get("grid_mapping"), "spatial_ref"):
        if name and isinstance(name, str) and name not in nodes:
            with suppress(OSError, UnsupportedError):  # the user may have no right to more
                if (beside := read_node(root / checked_path(name, root))) and beside.is_array:
                    nodes[name] = beside
    (image,) = _images(_dataset(root, nodes), [location.name], root, nodes)
    return replace(image, name="")


def _images(
    dataset: Dataset, paths: list[str], root: Location, nodes: Mapping[str, Node]
) -> tuple[Image, ...]:
    rasters = {path: ZarrRaster.of(root / path, nodes[path].document) for path in paths}
    images = read_images(dataset, paths, root)
    return tuple(replace(image, pixels=rasters[image.name]) for image in images)


def _dataset(root: Location, nodes: Mapping[str, Node]) -> Dataset:
    variables = {}
    for path, node in nodes.items():
        if node.is_array:
            attributes = {k: v for k, v in node.attributes.items() if k != "_ARRAY_DIMENSIONS"}
            pixels, fill = _AnyArray(root / path, node.document), None
            # In version 2, and only there, xarray keeps _FillValue as the array's fill value.
            if node.version == 2 and "_ARRAY_DIMENSIONS" in node.attributes:
                given, kind = values.numbers(node.document.get("fill_value")), pixels.dtype.kind
                if given and (kind == "f" or (kind in "iu" and holds(pixels.dtype, given[0]))):
                    fill = pixels.dtype.type(given[0]).item()
                    attributes = {"_FillValue": fill} | attributes
            variables[path] = Variable(node.dimensions or (), attributes, pixels, fill)
    groups = {path: node.attributes for path, node in nodes.items() if not node.is_array}
    return Dataset(variables, groups)


@dataclass(frozen=True)
class _AnyArray:
    """An array of any type, text too. Until it is read, its codecs need not be known."""

    location: Location
    document: Mapping[str, Any]

    @property
    def shape(self) -> Shape:
        return tuple(self.document["shape"])

    @property
    def chunks(self) -> Shape:
        with decoding(f"the metadata of {self.location}"):
            return stored_unit(self.document)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        declared = self.document.get("data_type", self.document.get("dtype"))
        with suppress(TypeError, ValueError):
            if isinstance(declared, str) and np.dtype(declared).kind in "biufc":
                return np.dtype(declared)
        with suppress(Exception):  # zarr-python has many for a type that it does not know
            return parse_array(self.document).dtype
        return np.dtype("V")

    def read(self, box: Box) -> np.ndarray:
        if self.shape and self.dtype.kind in "iuf":
            return ZarrRaster.of(self.location, self.document).read(box)
        parts: Any = list(overlaps(box, self.chunks)) if box else [((), (), ())]
        spans = [(chunk_key(self.document, position), 0, None) for position, _, _ in parts]
        found = self.location.read_many(spans)
        chunks = confirm_missing(self.location, metadata_name(self.document), spans, found)
        codec = LibraryCodec(self.document, self.chunks)
        with decoding(self.location):
            fill = parse_array(self.document).fill_value
            pieces = (
                (place, None if data is None else np.asarray(codec.decode(data)[part]))
                for (_, part, place), data in zip(parts, chunks, strict=True)
            )
            blank = np.zeros((), self.dtype) if fill is None else fill
            return assembled(extent(box), self.dtype, blank, pieces)


@dataclass(frozen=True)
class DatasetStore:
    """The version 3 store for a dataset whose chunks cannot simply be copied."""

    planned: Planned
    nodes: dict[str, Node]
    copies: dict[str, Raster]  # the arrays to fill, other than the images
    files: dict[str, bytes]  # the chunks of texts and of scalars


def plan_store(request: Request) -> DatasetStore:
    """Lay out the source's dataset as xarray would, with the images in their new type."""
    planned = planned_dataset(request, kinds="biufcSUOT")
    dataset = planned.dataset
    nodes = {path: Node.group(3, _json(group)) for path, group in dataset.groups.items()}
    nodes[""] = replace(nodes.get("", Node.group(3)), consolidated=())
    store = DatasetStore(planned, nodes, {}, {})
    for path, variable in dataset.variables.items():
        pixels, attributes = variable.pixels, _json(variable.attributes)
        shape, names, dtype = pixels.shape, variable.dimensions, pixels.dtype
        if path in planned.paths:
            dtype = request.dtypes[planned.paths.index(path)]
        dtype = dtype.newbyteorder("=") if dtype.kind in "iufc" else dtype
        declared = values.numbers(attributes.pop("_FillValue", None))
        fill = declared[0] if declared and dtype.kind in "iuf" else None
        if fill is not None and (dtype.kind == "f" or holds(dtype, fill)):
            attributes["_FillValue"] = spelt_fill(fill, dtype)
        fill = fill if "_FillValue" in attributes else 0
        if path in planned.paths:
            axes = request.axes[planned.paths.index(path)]
            old = (pixels.chunks, None) if max(pixels.chunks) > 1 else None
            layout = choose_layout(shape, axes, dtype, old, request.chunks, request.shards)
            document = array_document(3, shape, dtype, *layout, fill)
        elif dtype.kind in "SUOT":
            document, chunk, names = _text_array(variable, attributes)
            store.files[join(path, chunk_key(document, (0,) * len(names)))] = chunk
        else:
            unit = tuple(max(n, 1) for n in pixels.chunks)
            chunks = widened(unit, tuple(max(n, 1) for n in shape), _COPIED_CHUNK)
            document = array_document(3, shape, dtype, chunks, None, fill)
            if not shape:
                document["codecs"] = document["codecs"][:1]
                store.files[join(path, "c")] = variable.values().astype(dtype).tobytes()
            elif math.prod(shape):
                store.copies[path] = pixels
        nodes[path] = Node(document | ({"dimension_names": names} if names else {}), attributes)
    return store


def _text_array(
    variable: Variable, attributes: dict[str, Any]
) -> tuple[dict[str, Any], bytes, tuple[str, ...]]:
    """Return the metadata, the one chunk and the dimensions of a variable of texts."""
    import numcodecs

    texts, names = variable.texts(), variable.dimensions
    attributes.pop("_Encoding", None)
    chunk = texts if texts.size else np.full([max(n, 1) for n in texts.shape], "", object)
    document = array_document(3, texts.shape, np.dtype("u1"), chunk.shape, None, 0)
    codecs = [{"name": "vlen-utf8", "configuration": {}}]
    document |= {"data_type": "string", "fill_value": "", "codecs": codecs}
    return document, bytes(numcodecs.VLenUTF8().encode(chunk.reshape(-1))), names[: texts.ndim]


def _json(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in attributes.items()
    }
