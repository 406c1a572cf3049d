"""Plan and finish a Zarr output. Its metadata is written last, so it opens whole or not at all."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.axis_names import names_from_axes
from mgtiles.arrays.boxes import Shape, cell_count, cell_position
from mgtiles.arrays.raster import Rearranged, WritableRaster, inverse, rearrange
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.damage import UnreachableError
from mgtiles.io.formats.ome_xml import pixel_type
from mgtiles.io.formats.zarr import ome
from mgtiles.io.formats.zarr.attributes import new_attributes, updated_attributes
from mgtiles.io.formats.zarr.documents import (
    chunk_key,
    metadata_name,
    stored_unit,
)
from mgtiles.io.formats.zarr.layout import array_document, choose_layout
from mgtiles.io.formats.zarr.nodes import Node, join, metadata_files
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.formats.zarr.source import ZarrSource
from mgtiles.io.model import Image, Request, ScratchArrays, TaskSet
from mgtiles.io.output.dtype_checks import holds
from mgtiles.io.output.pyramid import Pyramid, pyramid_task_sets
from mgtiles.io.output.single_file import only_image
from mgtiles.io.output.task_sets import joined
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.reading import confirm_missing
from mgtiles.io.storage.zarr_files import METADATA, in_writing_order

_COPIED_AT_ONCE = 2**24  # pixels
_PLACEHOLDER = b"mgtiles has not finished this array"  # which no reader opens


@dataclass(frozen=True)
class _Output:
    paths: tuple[str, ...]  # of the image, then of its reduced levels
    dtype: np.dtype[Any]
    nodata: tuple[float, ...]
    order: tuple[int | None, ...] | None = None  # from the stored axes to the source's, if unlike


@dataclass(frozen=True)
class ZarrTarget:
    nodes: Mapping[str, Node]
    outputs: Sequence[_Output]
    origin: Location | None = None  # the store from which every other array is copied
    files: Mapping[str, bytes] = field(default_factory=dict)

    @property
    def write_units(self) -> Sequence[Shape]:
        units = [stored_unit(self.nodes[output.paths[0]].document) for output in self.outputs]
        return [
            rearrange(unit, output.order) if output.order else unit
            for unit, output in zip(units, self.outputs, strict=True)
        ]

    @property
    def needs_scratch(self) -> bool:
        return False

    @property
    def size(self) -> int:
        return sum(
            math.prod(self.nodes[path].document["shape"]) * output.dtype.itemsize
            for output in self.outputs
            for path in output.paths
        )

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        if index == 0:
            self._begin(staged)
        output = self.outputs[index]
        raster = self._raster(output.paths[0], staged)
        return Rearranged(raster, output.order) if output.order else raster

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        pyramids = []
        for output in self.outputs:
            base, *levels = (self._raster(path, staged) for path in output.paths)
            pyramids.append(Pyramid(base, levels, output.nodata))
        yield from pyramid_task_sets(pyramids)
        yield from joined("copy-arrays", list(self._copies(staged)))
        root = replace(self.nodes[""], attributes={**self.nodes[""].attributes, "mgtiles": record})
        files = metadata_files({**self.nodes, "": root})
        self._begin(staged)  # raises if an array has vanished since its last write
        staged.write_many(self.files.items(), staged.parent, durable=True)
        for names in in_writing_order(files):
            staged.write_many(((name, files[name]) for name in names), staged.parent, durable=True)

    def _begin(self, staged: Location) -> None:
        """Put a placeholder for each array's metadata, or check that those put before are there."""
        arrays = {path: node for path, node in self.nodes.items() if node.is_array}
        names = [join(path, metadata_name(node.document)) for path, node in arrays.items()]
        begun = staged.parent.parent / f"{staged.parent.name}-begun"
        if not begun.exists():
            staged.write_many(((name, _PLACEHOLDER) for name in names), durable=True)
            begun.write_bytes(b"", durable=True)
        elif None in staged.read_many([(name, 0, None) for name in names]):
            raise UnreachableError(
                f"the output so far, {staged}, has been moved or deleted, wholly or in part: "
                "put it back, or start again with overwrite and without resume"
            )

    def _raster(self, path: str, staged: Location) -> ZarrRaster:
        document = self.nodes[path].document
        return ZarrRaster.of(staged / path, document, spool=staged.parent, durable=True)

    def _copies(self, staged: Location) -> Iterator[TaskSet]:
        written = {path for output in self.outputs for path in output.paths}
        for path, node in self.nodes.items():
            if self.origin and node.is_array and path not in written:
                unit = stored_unit(node.document)
                batch = min(max(_COPIED_AT_ONCE // math.prod(unit), 1), 1024)
                count = -(-cell_count(node.document["shape"], unit) // batch)
                ends = (self.origin / path, staged / path, staged.parent)
                yield TaskSet(path, count, partial(_copy_chunks, node.document, *ends, batch))


def plan_target(request: Request) -> ZarrTarget:
    for dtype in request.dtypes:
        if dtype.itemsize > (16 if dtype.kind == "c" else 8):
            raise UnsupportedError(f"Zarr cannot hold {dtype}: choose dtype float64")
    source = request.source
    wants_ome = ".ome." in request.location.name.lower()
    if isinstance(source, ZarrSource) and (source.levels or not wants_ome):
        return _plan_like_source(request, source)
    return _plan_ome(request) if wants_ome else _plan_array(request)


def _plan_like_source(request: Request, source: ZarrSource) -> ZarrTarget:
    """The same hierarchy, with new images and levels."""
    nodes, outputs = dict(source.nodes), []
    if request.shards is not None and nodes[""].version == 2 and not nodes[""].is_array:
        raise InputError(f"shards need Zarr version 3, and {source.location} is version 2")
    for image, dtype, axes in zip(source.images, request.dtypes, request.axes, strict=True):
        paths = (image.name, *source.levels.get(image.name, ()))
        for path in paths:
            nodes[path] = _array_like(request, source, path, image, dtype, axes)
        if source.levels and dtype != image.pixels.dtype:
            group = image.name.rpartition("/")[0]
            nodes[group] = ome.with_windows_for(nodes[group], dtype)
        outputs.append(_Output(paths, dtype, image.nodata))
    return ZarrTarget(nodes, outputs, source.root, _loose_files(request, source))


def _array_like(
    request: Request, source: ZarrSource, path: str, image: Image, dtype: np.dtype[Any], axes: str
) -> Node:
    node = source.nodes[path]
    old = ZarrRaster.of(source.root / path, node.document)
    layout = choose_layout(old.shape, axes, dtype, old.layout, request.chunks, request.shards)
    version = node.version if request.shards is None else 3
    # xarray masks the fill value in version 2, so there none may be made up.
    is_masked = version == 2 and bool(path and node.dimensions) and not source.levels
    if old.fill is None:
        fill = None if version == 2 else 0
    else:
        fill = old.fill if holds(dtype, old.fill) else None if is_masked else 0
    document = array_document(version, old.shape, dtype, *layout, fill)
    if version == 2:
        document["dimension_separator"] = node.document.get("dimension_separator") or "."
    elif names := node.document.get("dimension_names") or node.dimensions:
        document["dimension_names"] = list(names)
    implied = fill if is_masked else None
    return Node(document, updated_attributes(node.attributes, image, dtype, implied))


def _plan_array(request: Request) -> ZarrTarget:
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    shape = image.pixels.shape
    layout = choose_layout(shape, axes, dtype, None, request.chunks, request.shards)
    node = _new_array(image, shape, dtype, layout, names_from_axes(axes))
    return ZarrTarget({"": node}, [_Output(("",), dtype, image.nodata)])


def _plan_ome(request: Request) -> ZarrTarget:
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    letters, order = ome.ome_order(axes, image.pixels.shape, request.location.name)
    shapes, nodes = (image.pixels.shape, *image.metadata.levels), {}
    for level, shape in enumerate(shapes):
        # OME's viewers fetch one channel at a time.
        chunks, shards = choose_layout(
            shape, axes.replace("S", "C"), dtype, None, request.chunks, request.shards
        )
        layout = rearrange(chunks, order), shards and rearrange(shards, order)
        names = list(letters.lower())
        nodes[str(level)] = _new_array(image, rearrange(shape, order), dtype, layout, names)
    output = _Output(tuple(nodes), dtype, image.nodata, inverse(order, len(axes)))
    is_rgb = "S" in axes and shapes[0][axes.index("S")] >= 3
    stored = [rearrange(shape, order) for shape in shapes]
    return ZarrTarget({"": ome.new_group(image, letters, stored, dtype, is_rgb), **nodes}, [output])


def _new_array(
    image: Image,
    shape: Shape,
    dtype: np.dtype[Any],
    layout: tuple[Shape, Shape | None],
    names: list[str],
) -> Node:
    fill = next((value for value in image.nodata if holds(dtype, value)), 0)
    document = array_document(3, shape, dtype, *layout, fill) | {"dimension_names": names}
    return Node(document, updated_attributes(new_attributes(image), image, dtype))


def _loose_files(request: Request, source: ZarrSource) -> dict[str, bytes]:
    """The files that lie in the groups, such as a licence or the OME-XML of a collection."""
    paths = {ome.XML} if "OME" in source.nodes else set()
    for path, node in source.nodes.items():
        if not node.is_array:
            names = set((source.root / path).children()) - set(METADATA)
            paths.update(join(path, name) for name in names)
    names = paths - set(source.nodes)
    contents = source.root.read_many([(name, 0, None) for name in names])
    files = {name: data for name, data in zip(names, contents, strict=True) if data is not None}
    pairs = zip(source.images, request.dtypes, strict=True)
    changed = {dtype for image, dtype in pairs if dtype.name != image.pixels.dtype.name}
    if changed and ome.XML in files:
        new_type = pixel_type(changed.pop()).encode()
        files[ome.XML] = re.sub(
            rb'(Pixels\b[^>]*?\sType=")[^"]*', rb"\g<1>" + new_type, files[ome.XML]
        )
    return files


def _copy_chunks(
    document: Mapping[str, Any],
    origin: Location,
    copy: Location,
    spool: Location,
    batch: int,
    number: int,
) -> None:
    shape, unit = document["shape"], stored_unit(document)
    numbers = range(number * batch, min((number + 1) * batch, cell_count(shape, unit)))
    keys = [chunk_key(document, cell_position(shape, unit, n)) for n in numbers]
    spans, witness = [(key, 0, None) for key in keys], metadata_name(document)
    contents = confirm_missing(origin, witness, spans, origin.read_many(spans))
    files = ((key, data) for key, data in zip(keys, contents, strict=True) if data is not None)
    copy.write_many(files, spool, witness=witness, durable=True)
