"""What an array's attributes say of its pixels, by xarray's conventions and by ours."""

from __future__ import annotations

import base64
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles.io.formats.cf import images, values
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.zarr.nodes import Node
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.model import Image
from mgtiles.io.output.dtype_checks import holds


def read_image(name: str, node: Node, pixels: ZarrRaster) -> Image:
    """Return an array as an image, by its own attributes and dimension names alone."""
    variable = Variable(node.dimensions or (), node.attributes, pixels)
    return replace(images.read_image(Dataset({"": variable}), "", pixels.location), name=name)


def new_attributes(image: Image) -> dict[str, Any]:
    """Return the attributes for an image that comes from another format."""
    return images.own_attributes(image)


def updated_attributes(
    attributes: Mapping[str, Any], image: Image, dtype: np.dtype[Any], implied: Any = None
) -> dict[str, Any]:
    """Return `attributes` for pixels of `dtype`, declaring each nodata value but the `implied`."""
    updated = dict(attributes)
    if dtype.kind != image.pixels.dtype.kind and "_FillValue" in updated:
        (value,) = values.numbers(updated.pop("_FillValue")) or (np.nan,)
        if dtype.kind == "f" or holds(dtype, value):
            updated["_FillValue"] = spelt_fill(value, dtype)
    known = [*values.declared_nodata(updated), implied]
    if any(value not in known for value in image.nodata if np.isfinite(value)):
        absent = [np.asarray(value).item() for value in image.nodata if np.isfinite(value)]
        updated["nodata"] = absent[0] if len(absent) == 1 else absent
    return updated


def spelt_fill(value: float, dtype: np.dtype[Any]) -> int | str:
    """Return `_FillValue` as xarray spells it in version 3."""
    return base64.b64encode(struct.pack("<d", value)).decode() if dtype.kind == "f" else int(value)
