"""Absent pixels: masked, not finite, nodata or out of the valid range. NumPy or CuPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def can_hold(dtype: np.dtype[Any], value: float) -> bool:
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return bool(np.isfinite(dtype.type(value)))
    limits = np.iinfo(dtype)
    return math.isfinite(value) and value == int(value) and limits.min <= value <= limits.max


def limits_in(dtype: np.dtype[Any], valid_range: Sequence[float]) -> tuple[Any, Any]:
    """Return the least and the greatest valid value as scalars of `dtype`."""
    low, high = valid_range
    if dtype.kind == "f":
        top = float(np.finfo(dtype).max)
        return dtype.type(max(low, -top)), dtype.type(min(high, top))
    ends = np.iinfo(dtype)
    low, high = (min(max(value, ends.min), ends.max) for value in (low, high))
    return dtype.type(math.ceil(low)), dtype.type(math.floor(high))


def find_absent(raw: Any, nodata: Sequence[float], valid_range: Sequence[float] = ()) -> Any | None:
    """Return where `raw` is masked, not finite, nodata or out of range; None if nowhere."""
    marks = []
    if isinstance(raw, np.ma.MaskedArray):
        marks.append(np.ma.getmaskarray(raw))
        raw = raw.data
    if raw.dtype.kind == "f":
        marks.append(~np.isfinite(raw))
    marks.extend(raw == raw.dtype.type(value) for value in nodata)
    if valid_range:
        low, high = limits_in(raw.dtype, valid_range)
        marks += [raw < low, raw > high]
    absent = None
    for mark in marks:
        if mark.any():
            absent = mark if absent is None else absent | mark
    return absent


def unmasked(raw: Any) -> Any:
    return raw.data if isinstance(raw, np.ma.MaskedArray) else raw


def as_floats(raw: Any, nodata: Sequence[float], valid_range: Sequence[float] = ()) -> Any:
    """Return a float64 copy with NaN at absent pixels."""
    values = unmasked(raw).astype(np.float64)
    absent = find_absent(raw, nodata, valid_range)
    if absent is not None:
        values[absent] = np.nan
    return values
