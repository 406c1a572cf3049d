"""Metadata as JSON, for the attribute of ours that holds what a container has no place for."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from mgtiles.io.metadata import geotiff
from mgtiles.io.metadata.georeferencing import Georeferencing
from mgtiles.io.metadata.record import Metadata


def _numbers(values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))


def _rows(rows: Any) -> tuple[tuple[float, ...], ...]:
    return tuple(map(_numbers, rows))


def _georeferencing(stored: Mapping[str, Any]) -> Georeferencing:
    return Georeferencing(
        str(stored["crs"]),
        _numbers(stored["transform"]),
        _rows(stored["control_points"]),
        _numbers(stored["rpc"]),
        dict(stored["geokeys"]),
    )


_READERS: dict[str, Callable[[Any], Any]] = {
    "spacing": lambda sizes: {axis: (float(size), unit) for axis, (size, unit) in sizes.items()},
    "origin": lambda places: {axis: float(place) for axis, place in places.items()},
    "affine": _rows,
    "georeferencing": _georeferencing,
    "channel_names": lambda names: tuple(map(str, names)),
    "channel_colours": lambda colours: tuple(map(str, colours)),
    "channel_scales": _numbers,
    "channel_offsets": _numbers,
    "valid_range": _numbers,
    "orientation": int,
    "photometric": str,
    "icc_profile": base64.b64decode,
    "headers": dict,
}
IN_JSON = frozenset(_READERS)  # the fields that `to_json` keeps


def to_json(metadata: Metadata) -> dict[str, Any]:
    """The fields of `IN_JSON` that are set, as values that `json.dumps` takes."""
    blank = Metadata()
    stored = {
        name: getattr(metadata, name)
        for name in _READERS
        if getattr(metadata, name) != getattr(blank, name)
    }
    if metadata.georeferencing:
        stored["georeferencing"] = asdict(metadata.georeferencing)
    if metadata.icc_profile:
        stored["icc_profile"] = base64.b64encode(metadata.icc_profile).decode()
    return stored


def from_json(stored: Mapping[str, Any]) -> Metadata:
    """The inverse of `to_json`. Keys that it does not know are ignored."""
    values = {name: read(stored[name]) for name, read in _READERS.items() if name in stored}
    if "geotiff" in stored:  # how version 0.1 stored georeferencing
        values["georeferencing"] = geotiff.from_tags(stored["geotiff"])
    return Metadata(**values)
