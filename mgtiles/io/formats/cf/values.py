"""What a variable's attributes say of its values: which are absent, and how they are packed."""

from __future__ import annotations

import base64
import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from mgtiles.io.output.dtype_checks import holds

NODATA = ("_FillValue", "missing_value", "nodata")
RANGES = ("valid_range", "valid_min", "valid_max")


def numbers(value: Any) -> list[float]:
    """Return the numbers in an attribute, which may be text, or xarray's Base64 for a float."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers(item)]
    if isinstance(value, str):
        try:
            is_encoded = len(value) == 12 and value.endswith("=")
            return [*struct.unpack("<d", base64.b64decode(value))] if is_encoded else [float(value)]
        except (ValueError, struct.error):
            return []
    return [value] if isinstance(value, int | float) and not isinstance(value, bool) else []


def declared_nodata(attributes: Mapping[str, Any]) -> list[float]:
    """Return every value that the attributes call absent."""
    return [value for key in NODATA for value in numbers(attributes.get(key))]


def nodata(
    attributes: Mapping[str, Any], dtype: np.dtype[Any], fill: Any = None
) -> tuple[Any, ...]:
    """Return the finite values of `dtype` that mean "absent": `fill`, then the declared ones."""
    values = [*numbers(fill), *declared_nodata(attributes)]
    if dtype.kind == "f":
        values = _rounded(values, dtype)
    return tuple(dict.fromkeys(v for v in values if math.isfinite(v) and holds(dtype, v)))


def packing(attributes: Mapping[str, Any]) -> tuple[float, float]:
    """Return the scale factor and the offset that turn stored values into the user's units."""
    scale, offset = (
        float(np.ravel(attributes.get(name, default))[0])
        for name, default in (("scale_factor", 1), ("add_offset", 0))
    )
    if not (scale and math.isfinite(scale) and math.isfinite(offset)):
        raise ValueError(f"its scale_factor is {scale} and its add_offset {offset}")
    return scale, offset


def valid_range(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> tuple[float, ...]:
    """Return the least and the greatest valid stored value, or nothing if all are valid."""
    pair = numbers(attributes.get("valid_range"))
    ends = (
        [pair[:1], pair[1:]] if len(pair) == 2 else [numbers(attributes.get(k)) for k in RANGES[1:]]
    )
    given = [end[0] for end in ends if end]
    if not given or dtype.kind not in "iuf":
        return ()
    low, high = (ends[0] or [-math.inf])[0], (ends[1] or [math.inf])[0]
    if not low < high:
        return ()
    if dtype.kind == "f":
        bottom, top = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        low, high = _rounded([low, high], dtype)
    else:
        bottom, top = np.iinfo(dtype).min, np.iinfo(dtype).max
        scale, offset = packing(attributes)
        # CF wants stored values here. Floats for packed integers are in the user's units.
        if (scale, offset) != (1, 0) and any(isinstance(end, float) for end in given):
            low, high = sorted(np.rint((end - offset) / scale) for end in (low, high))
        low, high = np.ceil(low), np.floor(high)
    ends_in_type = float(max(low, bottom)), float(min(high, top))
    return () if ends_in_type == (bottom, top) else ends_in_type


def _rounded(values: list[float], dtype: np.dtype[Any]) -> list[float]:
    """Return `values` as the pixels would hold them: an attribute is a double, or a decimal."""
    with np.errstate(over="ignore"):
        return [float(dtype.type(value)) for value in values]
