"""Imaris's .ims files: HDF5, with one padded volume for each time point and channel."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent
from mgtiles.arrays.raster import Rearranged
from mgtiles.io.damage import check_size, checked_series
from mgtiles.io.formats.cf.coordinates import spelt_unit
from mgtiles.io.formats.hdf5.file import opened, plain
from mgtiles.io.formats.hdf5.raster import Hdf5Raster, open_raster
from mgtiles.io.model import Image, Metadata, Source
from mgtiles.io.storage.location import Location


@dataclass(frozen=True, kw_only=True)
class ImarisSource(Source):
    parts: tuple[Location, ...]

    def files(self) -> Sequence[Location]:
        return self.parts


@dataclass(frozen=True)
class ImarisRaster:
    """Its axes are T, C, Z, Y and X."""

    shape: Shape
    volumes: tuple[Hdf5Raster, ...] = field(repr=False)  # with the channel counting fastest

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.volumes[0].dtype

    @property
    def chunks(self) -> Shape:
        return 1, 1, *self.volumes[0].chunks

    def read(self, box: Box) -> np.ndarray:
        values = np.empty(extent(box), self.dtype)
        for time, channel in np.ndindex(values.shape[:2]):
            number = (box[0].start + time) * self.shape[1] + box[1].start + channel
            values[time, channel] = self.volumes[number].read(box[2:])
        return values


def recognises(location: Location) -> bool:
    with opened(location) as file:
        return "DataSetInfo" in file and "DataSet/ResolutionLevel 0" in file


def open_source(location: Location, *, series: int | None = None) -> ImarisSource:
    with opened(location) as file:
        count = sum(bool(re.fullmatch(r"DataSet\d*", name)) for name in file)
    suffix = str((series is not None and checked_series(series, count, location)) or "")
    with opened(location) as file:
        data, info = file[f"DataSet{suffix}"], file[f"DataSetInfo{suffix}"]
        levels = [data[f"ResolutionLevel {n}"] for n in range(_count(data, "ResolutionLevel"))]
        times = _count(levels[0], "TimePoint")
        channels = _count(levels[0]["TimePoint 0"], "Channel")
        paths = [
            f"{levels[0].name}/TimePoint {time}/Channel {channel}/Data"
            for time, channel in np.ndindex(times, channels)
        ]
        sides = [_sides(info.get("Image"), "{}") or _level_sides(levels[0])]
        sides += map(_level_sides, levels[1:])
        shapes = [(times, channels, *side) for side in sides if side]
        metadata = _metadata(info, shapes[0], has_objects="Scene" in file or "Scene8" in file)
        volumes = tuple(open_raster(location, path) for path in paths)
        for volume in volumes:
            is_short = any(a < b for a, b in zip(volume.shape, shapes[0][2:], strict=True))
            if is_short or volume.dtype != volumes[0].dtype or min(shapes[0]) < 1:
                raise ValueError(
                    f"{volume.path} does not hold {shapes[0][2:]} pixels like the rest"
                )
    check_size(location, shapes[0], (), volumes[0].dtype)
    order = tuple(axis for axis, length in enumerate(shapes[0]) if length > 1 or axis > 2)
    reduced = tuple(tuple(shape[axis] for axis in order) for shape in shapes[1:])
    axes = "".join("TCZYX"[axis] for axis in order)
    pixels = Rearranged(ImarisRaster(shapes[0], volumes), order)
    notes = []
    if count > 1 and series is None:
        notes.append(f"took series 0 of {count}; series picks another")
    if empty := [volume.path for volume in volumes if volume.unwritten == 1]:
        notes.append(f"{len(empty)} volumes were never written, and read as 0: {empty[0]}")
    spacing = {letter: size for letter, size in metadata.spacing.items() if letter in axes}
    origin = {letter: place for letter, place in metadata.origin.items() if letter in axes}
    metadata = replace(metadata, spacing=spacing, origin=origin, levels=reduced)
    parts = dict.fromkeys((location, *(file for volume in volumes for file in volume.files)))
    image = Image(pixels, axes=axes, metadata=metadata)
    return ImarisSource(location, (image,), tuple(notes), parts=tuple(parts))


def companions(location: Location) -> Sequence[Location]:
    return open_source(location).parts


def _count(group: Any, kind: str) -> int:
    return sum(bool(re.fullmatch(rf"{kind} \d+", name)) for name in group)


def _text(group: Any, name: str) -> str:
    """Return an attribute, which Imaris stores as an array of single characters."""
    value = b"" if group is None else group.attrs.get(name, b"")
    if isinstance(value, np.ndarray) and value.dtype.kind == "S":
        value = value.tobytes().partition(b"\0")[0]
    return (plain(value) if isinstance(value, bytes) else str(value)).strip()


def _sides(group: Any, name: str) -> Shape:
    texts = [_text(group, name.format(letter)) for letter in "ZYX"]
    return tuple(map(int, texts)) if all(texts) else ()


def _level_sides(level: Any) -> Shape:
    return _sides(level["TimePoint 0/Channel 0"], "ImageSize{}")


def _metadata(info: Any, shape: Shape, *, has_objects: bool) -> Metadata:
    image, spacing, origin = info.get("Image"), {}, {}
    unit = spelt_unit(_text(image, "Unit")) or "micrometer"
    for number, letter in enumerate("XYZ"):
        with suppress(ValueError):
            low, high = (float(_text(image, f"Ext{end}{number}")) for end in ("Min", "Max"))
            if (size := (high - low) / shape[-1 - number]) > 0:  # the extent runs from edge to edge
                spacing[letter], origin[letter] = (size, unit), low + size / 2
    with suppress(ValueError):
        stamps = (_text(info.get("TimeInfo"), f"TimePoint{n}") for n in (1, shape[0]))
        first, last = map(datetime.fromisoformat, stamps)
        if last > first:
            spacing["T"] = (last - first).total_seconds() / (shape[0] - 1), "second"
    channels = [info.get(f"Channel {number}") for number in range(shape[1])]
    names, colours = tuple(_text(channel, "Name") for channel in channels), ()
    with suppress(ValueError):
        shares = np.array([_text(channel, "Color").split() for channel in channels], float)
        codes = np.rint(shares.reshape(len(channels), 3).clip(0, 1) * 255).astype(np.uint8)
        colours = tuple(code.tobytes().hex().upper() for code in codes)
    return Metadata(
        spacing=spacing,
        origin=origin,
        channel_names=names if any(names) else (),
        channel_colours=colours,
        extras=("Imaris acquisition details", *["Imaris spots and surfaces"] * has_objects),
    )
