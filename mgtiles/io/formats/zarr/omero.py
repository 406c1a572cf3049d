"""OME-Zarr's `omero` block: the name, the colour and the display window of each channel."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_RGB = ("FF0000", "00FF00", "0000FF")


def channel_names(omero: Mapping[str, Any]) -> tuple[str, ...]:
    names = tuple(str(channel.get("label") or "") for channel in omero.get("channels", ()))
    return names if any(names) else ()


def channel_colours(omero: Mapping[str, Any]) -> tuple[str, ...]:
    colours = [str(channel.get("color")).lstrip("#") for channel in omero.get("channels", ())]
    is_valid = all(re.fullmatch("[0-9a-fA-F]{6}", colour) for colour in colours)
    return tuple(colour.upper() for colour in colours) if is_valid else ()


def new_omero(
    count: int, names: Sequence[str], colours: Sequence[str], dtype: np.dtype[Any]
) -> dict[str, Any] | None:
    """The block for `count` channels, or None if neither their names nor colours are known."""
    if count not in (len(names), len(colours)):
        return None
    if len(colours) != count:
        colours = [*(_RGB if count > 1 else ()), *["FFFFFF"] * count]
    labels = [{"label": name} for name in names] if len(names) == count else [{}] * count
    window = _window({}, dtype)
    return {
        "channels": [{**labels[n], "color": colours[n], "window": window} for n in range(count)]
    }


def updated_omero(
    omero: Mapping[str, Any], dtype: np.dtype[Any], taken: Mapping[str, Sequence[int]]
) -> dict[str, Any]:
    """`omero` with windows that suit `dtype`, for the positions `taken` along each axis letter."""
    updated, channels = dict(omero), omero.get("channels") or []
    if "C" in taken:
        channels = [channels[n] for n in taken["C"] if n < len(channels)]
    if channels:
        updated["channels"] = [
            channel | {"window": _window(channel["window"], dtype)}
            if channel.get("window")
            else channel
            for channel in channels
        ]
    for letter, key in (("T", "defaultT"), ("Z", "defaultZ")):
        if letter in taken and key in (shown := updated.get("rdefs") or {}):
            kept = taken[letter]
            updated["rdefs"] = shown | {key: kept.index(shown[key]) if shown[key] in kept else 0}
    return updated


def _window(window: Mapping[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """`window` with four finite ends that `dtype` can hold. Writers leave text and null there."""
    ends = {key: _finite(window.get(key)) for key in ("min", "max", "start", "end")}
    is_integer = dtype.kind in "iu"
    low, high = (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)) if is_integer else (0, 1)
    for outer, inner, limit in (("min", "start", low), ("max", "end", high)):
        if ends[outer] is None:
            ends[outer] = limit if is_integer or ends[inner] is None else ends[inner]
        if ends[inner] is None:
            ends[inner] = ends[outer]
    if is_integer:
        ends = {key: min(max(end, low), high) for key, end in ends.items()}
    return {**window, **ends}


def _finite(value: Any) -> Any:
    try:
        number = value if isinstance(value, int) else float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None
