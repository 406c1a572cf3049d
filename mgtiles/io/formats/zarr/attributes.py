"""What an array's attributes say of its pixels, by xarray's conventions and by ours."""

from __future__ import annotations

import base64
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from mgtiles.arrays.axis_names import axes_from_names
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import decoding
from mgtiles.io.formats.zarr.nodes import Node
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.model import Image, Metadata
from mgtiles.io.output.dtype_checks import holds, is_packed

_NODATA = ("_FillValue", "missing_value", "nodata")
_PLAIN = {"orientation": int, "photometric": str, "geotiff": dict}  # fields of Metadata


def read_image(name: str, node: Node, pixels: ZarrRaster, *, in_dataset: bool) -> Image:
    attributes = node.attributes
    if str(attributes.get("_Unsigned")).lower() == "true" and pixels.dtype.kind == "i":
        raise UnsupportedError(
            f"{pixels.location} stores unsigned values in a signed type (_Unsigned): "
            "save it as unsigned first"
        )
    declared = _declared_nodata(attributes)
    # In version 2, and only there, xarray keeps _FillValue as the array's fill value.
    if in_dataset and node.version == 2 and node.dimensions and pixels.fill is not None:
        declared.insert(0, pixels.fill.item())
    if pixels.dtype.kind == "f":  # an attribute is a double, or a rounded decimal
        with np.errstate(over="ignore"):
            declared = [float(pixels.dtype.type(value)) for value in declared]
    nodata = [value for value in declared if np.isfinite(value) and holds(pixels.dtype, value)]
    axes = axes_from_names(node.dimensions) if node.dimensions else None
    ours = attributes.get("mgtiles_image", {})
    with decoding(f"the metadata of {pixels.location}"):
        metadata = Metadata(
            spacing={
                letter: (size, unit) for letter, (size, unit) in ours.get("spacing", {}).items()
            },
            channel_names=tuple(ours.get("channel_names", ())),
            offset=float(np.ravel(attributes.get("add_offset", 0))[0]),
            **{key: kind(ours[key]) for key, kind in _PLAIN.items() if key in ours},
        )
        unit = float(np.ravel(attributes.get("scale_factor", 1))[0])
    alpha = tuple(ours.get("alpha", ()))
    if node.dimensions and "rgba" in node.dimensions:
        alpha = (pixels.shape[node.dimensions.index("rgba")] - 1,)
    return Image(pixels, name, axes, alpha, tuple(dict.fromkeys(nodata)), unit, metadata)


def new_attributes(image: Image) -> dict[str, Any]:
    """The attributes for an image that comes from another format."""
    metadata, plain = image.metadata, Metadata()
    ours = {
        key: getattr(metadata, key)
        for key in ("spacing", "channel_names", *_PLAIN)
        if getattr(metadata, key) != getattr(plain, key)
    }
    if image.alpha:
        ours["alpha"] = image.alpha
    attributes: dict[str, Any] = {"mgtiles_image": ours} if ours else {}
    if is_packed(image):
        attributes |= {"scale_factor": image.unit, "add_offset": metadata.offset}
    return attributes


def updated_attributes(
    attributes: Mapping[str, Any], image: Image, dtype: np.dtype[Any], implied: Any = None
) -> dict[str, Any]:
    """`attributes` for pixels of `dtype`, declaring each nodata value but the `implied` one."""
    updated = dict(attributes)
    if dtype.kind != image.pixels.dtype.kind and "_FillValue" in updated:
        (value,) = _numbers(updated.pop("_FillValue")) or (np.nan,)
        if dtype.kind == "f":  # xarray's spelling of a float in version 3
            updated["_FillValue"] = base64.b64encode(struct.pack("<d", value)).decode()
        elif holds(dtype, value):
            updated["_FillValue"] = int(value)
    known = [*_declared_nodata(updated), implied]
    if any(value not in known for value in image.nodata if np.isfinite(value)):
        values = [np.asarray(value).item() for value in image.nodata if np.isfinite(value)]
        updated["nodata"] = values[0] if len(values) == 1 else values
    return updated


def _declared_nodata(attributes: Mapping[str, Any]) -> list[float]:
    return [value for key in _NODATA for value in _numbers(attributes.get(key))]


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list):
        return [number for item in value for number in _numbers(item)]
    if isinstance(value, str):
        try:
            is_encoded = len(value) == 12 and value.endswith("=")
            return [*struct.unpack("<d", base64.b64decode(value))] if is_encoded else [float(value)]
        except (ValueError, struct.error):
            return []
    return [value] if isinstance(value, int | float) and not isinstance(value, bool) else []
