"""Whether the values that metadata names survive a change of dtype."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mgtiles.errors import InputError
from mgtiles.io.model import Image


def holds(dtype: np.dtype[Any], value: Any) -> bool:
    """Whether `dtype` has exactly this value."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return math.isfinite(value) and value == int(value) and limits.min <= value <= limits.max
    with np.errstate(over="ignore"):
        return bool(value != value or dtype.type(value).item() == np.asarray(value).item())


def is_packed(image: Image) -> bool:
    """Whether stored values are counts that a scale and an offset turn into the user's units."""
    return image.unit != 1 or image.metadata.offset != 0


def check_conversion(image: Image, dtype: np.dtype[Any]) -> None:
    """Refuse a `dtype` that cannot hold the image's nodata values or its packed counts."""
    old = image.pixels.dtype
    for value in image.nodata:
        if holds(old, value) and not holds(dtype, value):
            raise InputError(
                f"dtype {dtype} cannot hold the nodata value {value:g}: choose one that can"
            )
    if is_packed(image) and dtype.kind != "f" and not np.can_cast(old, dtype):
        raise InputError(
            f"dtype {dtype} cannot hold the {old} counts that the scale factor applies to: "
            "choose a wider integer or a float"
        )
