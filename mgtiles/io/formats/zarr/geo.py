"""Georeferencing in Zarr: in the attributes of an array, or as a dataset with coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mgtiles.io.formats.cf.output import planned_dataset
from mgtiles.io.formats.zarr.builder import Output, ZarrTarget
from mgtiles.io.formats.zarr.documents import chunk_key
from mgtiles.io.formats.zarr.layout import array_document, choose_layout
from mgtiles.io.formats.zarr.nodes import Node, join
from mgtiles.io.model import Image, Request
from mgtiles.io.output.single_file import only_image


def array_attributes(image: Image, axes: str, names: Sequence[str] | None) -> dict[str, Any]:
    """GeoZarr's and GDAL's attributes for an array whose axes have these letters and names."""
    place = image.metadata.georeferencing
    attributes: dict[str, Any] = {}
    if place and place.crs:
        is_code = place.crs.upper().startswith("EPSG:")
        attributes["proj:code" if is_code else "proj:wkt2"] = place.crs
        attributes["_CRS"] = {"wkt": place.crs}  # GDAL takes a code here too
    if place and place.transform:
        attributes["spatial:transform"] = list(place.transform)
        if names:
            attributes["spatial:dimensions"] = [names[axes.index(letter)] for letter in "YX"]
    return attributes


def plan_map(request: Request) -> ZarrTarget:
    """The image with coordinates and a grid mapping, in version 2: GDAL 3.10 reads no later one."""
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    planned = planned_dataset(request, kinds="iufO")
    nodes, files = {"": Node({"zarr_format": 2}, consolidated=())}, {}
    for path, variable in planned.dataset.variables.items():
        attributes = {**variable.attributes, "_ARRAY_DIMENSIONS": variable.dimensions}
        shape = variable.pixels.shape
        if path in planned.paths:
            chunks, _ = choose_layout(shape, axes, dtype, None, request.chunks)
            fill = attributes.pop("_FillValue", None)  # both readers take it for nodata
            document = array_document(2, shape, dtype, chunks, None, fill)
            attributes |= array_attributes(image, axes, variable.dimensions)
        else:
            values = variable.values()
            values = values.astype(str) if values.dtype.kind == "O" else values
            document = array_document(2, shape, values.dtype, shape, None, None)
            document["compressor"] = None
            files[join(path, chunk_key(document, (0,) * len(shape)))] = values.tobytes()
        nodes[path] = Node(document, attributes)
    outputs = [Output(planned.paths, dtype, image.nodata)]
    return ZarrTarget(nodes, outputs, planned.kept, files=files)
