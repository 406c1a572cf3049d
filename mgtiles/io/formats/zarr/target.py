"""Plan a Zarr output: like its Zarr source, or else as an array, a dataset or an OME image."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles.arrays.axis_names import names_from_axes
from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Rearranged, inverse, rearrange
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.cf.output import dataset_of
from mgtiles.io.formats.zarr import geo, ome
from mgtiles.io.formats.zarr.attributes import new_attributes, updated_attributes
from mgtiles.io.formats.zarr.builder import Output, ZarrTarget
from mgtiles.io.formats.zarr.dataset import plan_store
from mgtiles.io.formats.zarr.layout import array_document, choose_layout
from mgtiles.io.formats.zarr.like_source import plan_like_source
from mgtiles.io.formats.zarr.nodes import Node
from mgtiles.io.formats.zarr.source import ZarrSource
from mgtiles.io.metadata.attribute import IN_JSON
from mgtiles.io.model import Image, Metadata, Request, SelectedSource
from mgtiles.io.output.dtype_checks import holds
from mgtiles.io.output.single_file import only_image

_KEPT_BY_AN_ARRAY = IN_JSON | {"packing", "nodata", "alpha"}


def plan_target(request: Request) -> ZarrTarget:
    for dtype in request.dtypes:
        if dtype.itemsize > (16 if dtype.kind == "c" else 8):
            raise UnsupportedError(f"Zarr cannot hold {dtype}: choose dtype float64")
    source = request.source
    whole = source.whole if isinstance(source, SelectedSource) else source
    name = request.location.name.lower()
    is_cut_dataset = whole is not source and dataset_of(source) is not None
    if isinstance(whole, ZarrSource) and whole.levels:
        target = plan_like_source(request, whole)
    elif ".ome." in name:
        target = _plan_ome(request)
    elif ".geo." in name and dataset_of(source) is None:
        target = geo.plan_map(request) if request.shards is None else _plan_dataset(request)
    elif isinstance(whole, ZarrSource) and not is_cut_dataset:
        target = plan_like_source(request, whole)
    elif dataset_of(source) is not None or len(source.images) > 1:
        target = _plan_dataset(request)
    else:
        target = _plan_array(request)
    target.rehearse(request.location)
    return target


def _plan_dataset(request: Request) -> ZarrTarget:
    store = plan_store(request)
    images = zip(store.planned.paths, request.dtypes, request.source.images, strict=True)
    outputs = [Output((path,), dtype, image.nodata) for path, dtype, image in images]
    kept = store.planned.kept
    return ZarrTarget(store.nodes, outputs, kept, copies=store.copies, files=store.files)


def _plan_array(request: Request) -> ZarrTarget:
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    shape, names = image.pixels.shape, names_from_axes(axes)
    layout = choose_layout(shape, axes, dtype, None, request.chunks, request.shards)
    node = _new_array(image, shape, dtype, layout, names)
    node = replace(node, attributes={**node.attributes, **geo.array_attributes(image, axes, names)})
    outputs = [Output(("",), dtype, image.nodata)]
    return ZarrTarget({"": node}, outputs, _KEPT_BY_AN_ARRAY, notes=_map_notes(image))


def _map_notes(image: Image) -> tuple[str, ...]:
    note = (
        "the georeferencing is kept in attributes only: "
        "for a store that rioxarray and GDAL place, end the name in .geo.zarr"
    )
    return (note,) if image.metadata.georeferencing else ()


def _plan_ome(request: Request) -> ZarrTarget:
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    letters, order = ome.ome_order(axes, image.pixels.shape, request.location.name)
    shapes, nodes = (image.pixels.shape, *image.metadata.levels), {}
    # What places the full resolution would be wrong for a reduced level.
    unplaced = replace(image, metadata=Metadata(offset=image.metadata.offset))
    for level, shape in enumerate(shapes):
        # OME's viewers fetch one channel at a time.
        chunks, shards = choose_layout(
            shape, axes.replace("S", "C"), dtype, None, request.chunks, request.shards
        )
        layout = rearrange(chunks, order), shards and rearrange(shards, order)
        nodes[str(level)] = _new_array(
            unplaced if level else image, rearrange(shape, order), dtype, layout, [*letters.lower()]
        )
    masked = Rearranged(image.pixels, order) if image.metadata.mask else None
    output = Output(tuple(nodes), dtype, image.nodata, inverse(order, len(axes)), masked)
    is_rgb = "S" in axes and shapes[0][axes.index("S")] >= 3 and not image.metadata.photometric
    stored = [rearrange(shape, order) for shape in shapes]
    group = ome.new_group(image, letters, stored, dtype, is_rgb)
    kept = _KEPT_BY_AN_ARRAY | {"levels"}
    return ZarrTarget({"": group, **nodes}, [output], kept, notes=_map_notes(image))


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
