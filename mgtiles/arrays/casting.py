"""From solved values back to a stored type. NumPy or CuPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mgtiles.arrays.nodata import can_hold, limits_in, unmasked
from mgtiles.errors import InputError


def to_stored(
    values: Any,
    raw: Any,
    absent: Any | None,
    dtype: np.dtype[Any],
    nodata: Sequence[float],
    valid_range: Sequence[float] = (),
) -> Any:
    """Return `values` in `dtype`, rounded and kept valid, with `raw` where absent."""
    if absent is not None:
        values = np.where(absent, values.dtype.type(0), values)
    stored = _convert(values, dtype)
    if valid_range:
        stored = stored.clip(*limits_in(dtype, valid_range))
    for value in nodata:
        hit = stored == dtype.type(value)
        if hit.any():
            below, above = _neighbours(value, dtype, nodata, valid_range)
            stored = np.where(hit, np.where(values < value, below, above), stored)
    if absent is None:
        return stored
    return np.where(absent, _convert_absent(raw, dtype, nodata), stored)


def _convert(values: Any, dtype: np.dtype[Any]) -> Any:
    if values.dtype.kind == "f" and dtype.kind != "f":
        limits = np.iinfo(dtype)
        if values.dtype.itemsize <= dtype.itemsize:
            values = values.astype(np.float64)
        # The top of a 64-bit integer rounds up as a float, and would wrap around.
        top = min(float(limits.max), math.nextafter(limits.max + 1, 0))
        rounded = np.rint(values)
        return rounded.clip(limits.min, top, out=rounded).astype(dtype)
    if np.can_cast(values.dtype, dtype):
        return values.astype(dtype, copy=False)
    if dtype.kind == "f":
        top = float(np.finfo(dtype).max)
        wide = values if values.dtype.kind == "f" else values.astype(np.float64)
        return wide.clip(-top, top).astype(dtype)
    source, target = np.iinfo(values.dtype), np.iinfo(dtype)
    return values.clip(max(source.min, target.min), min(source.max, target.max)).astype(dtype)


def _convert_absent(raw: Any, dtype: np.dtype[Any], nodata: Sequence[float]) -> Any:
    data = unmasked(raw)
    if data.dtype.kind != "f":
        return _convert(data, dtype)
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return data.astype(dtype, copy=False)
    undefined = ~np.isfinite(data)
    exposed = undefined & ~np.ma.getmaskarray(raw) if data is not raw else undefined
    if not nodata and exposed.any():
        raise InputError(
            f"{dtype} cannot hold the image's NaN or infinite pixels: "
            "keep a floating-point dtype, or give a nodata value to stand for them"
        )
    return _convert(np.where(undefined, nodata[0] if nodata else 0, data), dtype)


def _neighbours(
    value: float, dtype: np.dtype[Any], nodata: Sequence[float], valid_range: Sequence[float]
) -> tuple[Any, Any]:
    """Return the nearest values below and above; at an end of the range, both on one side."""
    found = []
    low, high = valid_range or (-math.inf, math.inf)
    for direction in (-1, 1):
        near: Any = value
        while can_hold(dtype, near) and any(dtype.type(near) == dtype.type(v) for v in nodata):
            if dtype.kind == "f":
                with np.errstate(over="ignore"):
                    near = np.nextafter(dtype.type(near), dtype.type(direction * math.inf))
            else:
                near = int(near) + direction
        if can_hold(dtype, near) and (low <= near <= high or low == high):
            found.append(dtype.type(near))
    return found[0], found[-1]
