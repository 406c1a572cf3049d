"""Absent pixels: masked, not finite, or a nodata value. NumPy or CuPy."""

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


def find_absent(raw: Any, nodata: Sequence[float]) -> Any | None:
    """Where `raw` is masked, not finite or a nodata value; None if that is nowhere."""
    marks = []
    if isinstance(raw, np.ma.MaskedArray):
        marks.append(np.ma.getmaskarray(raw))
        raw = raw.data
    if raw.dtype.kind == "f":
        marks.append(~np.isfinite(raw))
    marks.extend(raw == raw.dtype.type(value) for value in nodata)
    absent = None
    for mark in marks:
        if mark.any():
            absent = mark if absent is None else absent | mark
    return absent


def unmasked(raw: Any) -> Any:
    return raw.data if isinstance(raw, np.ma.MaskedArray) else raw


def as_floats(raw: Any, nodata: Sequence[float]) -> Any:
    """A float64 copy with NaN at absent pixels."""
    values = unmasked(raw).astype(np.float64)
    absent = find_absent(raw, nodata)
    if absent is not None:
        values[absent] = np.nan
    return values
