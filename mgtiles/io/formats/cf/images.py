"""A variable of a dataset as an image."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from mgtiles.arrays.axis_names import axes_from_names, find_axes, names_from_axes
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import decoding
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.cf.coordinates import with_coordinates
from mgtiles.io.formats.cf.dataset import Dataset
from mgtiles.io.formats.cf.roles import coordinate_attributes
from mgtiles.io.metadata.attribute import from_json, to_json
from mgtiles.io.model import Image
from mgtiles.io.output.dtype_checks import is_packed

OURS = "mgtiles_image"  # the attribute that holds what the conventions have no place for
_UNDERSTOOD = {
    *values.NODATA,
    *values.RANGES,
    *("scale_factor", "add_offset", "grid_mapping", "coordinates", "AREA_OR_POINT"),
    *("_ARRAY_DIMENSIONS", "element_size_um", "mgtiles", OURS),
}


def read_image(dataset: Dataset, path: str, where: object) -> Image:
    """Return the variable at `path` with its axes, absent values, packing and coordinates."""
    variable = dataset.variables[path]
    pixels, attributes, names = variable.pixels, variable.attributes, variable.dimensions
    what = f"{path} in {where}" if path else where
    if variable.text("_Unsigned").lower() == "true" and pixels.dtype.kind == "i":
        raise UnsupportedError(
            f"{what} stores unsigned values in a signed type (_Unsigned): save it as unsigned first"
        )
    axes, notes = find_axes(names, pixels.shape, coordinate_attributes(dataset, path))
    with decoding(f"the metadata of {what}"):
        ours = attributes.get(OURS, {})
        ours = json.loads(ours) if isinstance(ours, str) else ours
        unit, offset = values.packing(attributes)
        metadata = from_json(ours)
        valid = values.valid_range(attributes, pixels.dtype) or metadata.valid_range
        alpha = tuple(map(int, ours.get("alpha", ())))
    if valid:
        low, high = sorted(end * unit + offset for end in valid)
        notes += (f"values outside the valid range, {low:g} to {high:g}, are absent",)
    if "rgba" in names:
        alpha = (pixels.shape[names.index("rgba")] - 1,)
    extras = ("attributes",) if set(attributes) - _UNDERSTOOD else ()
    is_inferred = axes != axes_from_names(names)
    if axes and list(names) == names_from_axes(axes):
        names = ()  # they say no more than the letters
    metadata = replace(metadata, offset=offset, valid_range=valid, dimensions=names, extras=extras)
    with decoding(f"the metadata of {what}"):
        metadata = with_coordinates(metadata, dataset, path, axes)
    return Image(
        pixels,
        path,
        axes,
        alpha,
        values.nodata(attributes, pixels.dtype, variable.fill),
        unit,
        metadata,
        notes,
        inferred_axes=is_inferred,
    )


def own_attributes(image: Image) -> dict[str, Any]:
    """Return the attributes from which `read_image` gets an image's packing and metadata back."""
    ours = to_json(image.metadata) | ({"alpha": image.alpha} if image.alpha else {})
    attributes: dict[str, Any] = {OURS: ours} if ours else {}
    if is_packed(image):
        attributes |= {"scale_factor": image.unit, "add_offset": image.metadata.offset}
    return attributes


def read_images(dataset: Dataset, paths: list[str], where: object) -> tuple[Image, ...]:
    """Return these variables as images, each declaring what else the dataset holds."""
    described = {
        dataset.find(name, path)
        for path in paths
        for key in ("coordinates", "grid_mapping")
        for name in (
            *dataset.variables[path].text(key).split(),
            *dataset.variables[path].dimensions,
        )
    }
    others = set(dataset.variables) - described - set(paths)
    extras: tuple[str, ...] = ("other variables",) if others else ()
    if any(set(attributes) - _UNDERSTOOD for attributes in dataset.groups.values()):
        extras += ("attributes",)
    images = [read_image(dataset, path, where) for path in paths]
    return tuple(
        replace(image, metadata=replace(image.metadata, extras=image.metadata.extras + extras))
        for image in images
    )
