"""Open a folder or a pattern of slices as one volume."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import stacked
from mgtiles.errors import UnsupportedError, warn
from mgtiles.io.damage import check_size, damaged
from mgtiles.io.formats import table
from mgtiles.io.formats.slice_names import gaps, matching_files, one_series, some_of
from mgtiles.io.model import Image, Source
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.remote import concurrently

COUNT = "slices"  # beside the record in each slice of an output: how many there are


@dataclass(frozen=True, kw_only=True)
class SliceSource(Source):
    folder: Location
    names: tuple[str, ...]  # of the slices, in order, as paths in `folder`

    def files(self) -> Sequence[Location]:
        return [self.folder / name for name in self.names]


@dataclass(frozen=True)
class SliceRaster:
    """Files along the first axis. Each is opened when it is read."""

    folder: Location
    packed_names: bytes = field(repr=False)  # compressed, as thousands may travel with a task
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.folder, self.packed_names, self.shape, self.dtype, self.chunks)

    @cached_property
    def _names(self) -> list[str]:
        return zlib.decompress(self.packed_names).decode(errors="surrogateescape").split("\0")

    def read(self, box: Box) -> Any:
        names = self._names[box[0]]
        return stacked((self._slice(name, box[1:]) for name in names), len(names), self.dtype)

    def _slice(self, name: str, box: Box) -> Any:
        pixels = _open_slice(self.folder / name).pixels
        if pixels.shape != self.shape[1:] or pixels.dtype.name != self.dtype.name:
            raise damaged(self.folder / name, "its shape or type has changed since the job began")
        return pixels.read(box)


def open_source(location: Location) -> Source:
    folder, found = matching_files(location)
    if not found:
        raise FileNotFoundError(f"{location} matches no TIFF or PNG file")
    first = table.open_source(folder / found[0])
    if len(found) > 1 and {folder / name for name in found} <= set(first.files()):
        return replace(first, location=location)  # one OME-TIFF in many files
    names, strays = one_series(found, location)
    source = open_slices(folder, names)
    problems = []
    if strays:
        problems.append(f"left out {some_of(strays)}: not named like the other slices")
    if skips := [f"{before} and {after}" for before, after in gaps(names)]:
        problems.append(f"there is a gap in the slices' numbers between {some_of(skips)}")
    for problem in problems:
        warn(problem, UserWarning)
    note = f"took {len(names)} slices as one volume, from {names[0]} to {names[-1]}"
    return replace(source, location=location, notes=(note, *problems))


def open_slices(folder: Location, names: Sequence[str]) -> SliceSource:
    """Return these files of `folder`, in this order, as a volume. They must all be alike."""
    first = _open_slice(folder / names[0])
    files = [folder / name for name in names]
    kinds = list(map(_kind, files)) if folder.is_local else concurrently(_kind, files)
    if len(set(kinds)) > 1:
        usual = max(dict.fromkeys(kinds), key=kinds.count)
        odd = [
            f"{name} is {kind}" for name, kind in zip(names, kinds, strict=True) if kind != usual
        ]
        raise UnsupportedError(
            f"the slices in {folder} are {usual}, but {some_of(odd)}: "
            "move what does not belong, or pick the slices with a quoted pattern"
        )
    pixels = first.pixels
    shape, dtype = (len(names), *pixels.shape), pixels.dtype.newbyteorder("=")
    check_size(folder, shape, (), dtype)
    packed = zlib.compress("\0".join(names).encode(errors="surrogateescape"))
    axes = (
        first.axes and next(letter for letter in "ZTQIR" if letter not in first.axes) + first.axes
    )
    metadata = replace(
        first.metadata,
        dimensions=(),
        levels=tuple((len(names), *level) for level in first.metadata.levels),
    )
    raster = SliceRaster(folder, packed, shape, dtype, (1, *pixels.chunks))
    image = replace(first, pixels=raster, axes=axes, metadata=metadata)
    return SliceSource(folder, (image,), folder=folder, names=tuple(names))


def read_record(location: Location) -> Any:
    """Return the record of a folder that mgtiles wrote, if it still has just as many slices."""
    folder, names = location, [name for name in location.descendants() if not _is_hidden(name)]
    records = [table.read_record(folder / name) for name in (*names[:1], *names[-1:])]
    if not records or not records[0] or records[0] != records[1]:
        return None
    return records[0] if records[0].pop(COUNT, None) == len(names) else None


def companions(location: Location) -> list[Location]:
    folder, names = matching_files(location)
    return [folder / name for name in names]


def _is_hidden(path: str) -> bool:
    return path.rpartition("/")[2] in (".DS_Store", "Thumbs.db")


def _open_slice(file: Location) -> Image:
    source = table.open_source(file)
    if len(source.files()) > 1 and file.name.lower().endswith((".ome.tif", ".ome.tiff")):
        raise UnsupportedError(
            f"{file} is one part of an OME-TIFF, and no slice: give that file as the source"
        )
    return source.images[0]


def _kind(file: Location) -> str:
    """Return all that must be the same for every slice, in words."""
    image = _open_slice(file)
    kind = f"{' x '.join(map(str, image.pixels.shape))} {image.pixels.dtype.name}"
    if (image.unit, image.metadata.offset) != (1, 0):
        kind += f" with the scale {image.unit} and the offset {image.metadata.offset}"
    return kind + "".join(f" with nodata {value}" for value in image.nodata)
