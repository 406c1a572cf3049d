"""Open a folder or a pattern of slices as one volume."""

from __future__ import annotations

import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import Raster, stacked
from mgtiles.errors import DamagedFileError, UnsupportedError, warn
from mgtiles.io.damage import check_size, damaged
from mgtiles.io.formats import table
from mgtiles.io.formats.slice_names import gaps, matching_files, one_series, some_of
from mgtiles.io.model import Metadata, Source
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.remote import concurrently

COUNT = "slices"  # beside the record in each slice of an output: how many there are
OWN_METADATA = "metadata that differs from slice to slice"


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
    opening: str  # unique to one opening of the folder, so that rewritten slices are read anew

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, own.name) for own in fields(self))

    @cached_property
    def _names(self) -> list[str]:
        return zlib.decompress(self.packed_names).decode(errors="surrogateescape").split("\0")

    def read(self, box: Box) -> Any:
        names = self._names[box[0]]
        return stacked((self._slice(name, box[1:]) for name in names), len(names), self.dtype)

    def _slice(self, name: str, box: Box) -> Any:
        # A PNG's raster would keep its pixels.
        open_pixels = _pixels.__wrapped__ if self.chunks[1:] == self.shape[1:] else _pixels
        pixels = open_pixels(self.folder / name, self.opening)
        if pixels.shape != self.shape[1:] or pixels.dtype.name != self.dtype.name:
            raise damaged(self.folder / name, "its shape or type has changed since the job began")
        return pixels.read(box)


def open_source(location: Location) -> Source:
    folder, found = matching_files(location)
    if not found:
        raise FileNotFoundError(f"{location} matches no TIFF or PNG file")
    with suppress(DamagedFileError, UnsupportedError):  # it may be a stray
        first = table.open_source(folder / found[0])
        if len(found) > 1 and _pixel_files(first) == {folder / name for name in found}:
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
    return replace(source, location=location, notes=(note, *source.notes, *problems))


def open_slices(folder: Location, names: Sequence[str]) -> SliceSource:
    """Return these files of `folder`, in this order, as a volume. They must all be alike."""
    opened = _open_slice(folder / names[0])
    first, files = opened.images[0], [folder / name for name in names]
    compare = partial(_compare, first.metadata)
    compared = list(map(compare, files)) if folder.is_local else concurrently(compare, files)
    kinds = [kind for kind, _ in compared]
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
    # What the first slice says, such as where it lies, is true of the volume only if all agree.
    varying = {name: getattr(Metadata(), name) for _, unlike in compared for name in unlike}
    metadata = replace(first.metadata, **varying)
    metadata = replace(
        metadata,
        dimensions=(),
        levels=tuple((len(names), *level) for level in metadata.levels),
        extras=metadata.extras + (OWN_METADATA,) * bool(varying),
    )
    raster = SliceRaster(folder, packed, shape, dtype, (1, *pixels.chunks), uuid.uuid4().hex)
    notes = tuple(f"{names[0]}: {note}" for note in opened.notes)
    image = replace(first, pixels=raster, axes=axes, metadata=metadata)
    return SliceSource(folder, (image,), notes, folder=folder, names=tuple(names))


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


def _pixel_files(source: Source) -> set[Location]:
    return {file for file in source.files() if file.name.lower().endswith((".tif", ".tiff"))}


def _open_slice(file: Location) -> Source:
    source = table.open_source(file)
    if len(_pixel_files(source)) > 1:
        raise UnsupportedError(
            f"{file} is one part of an OME-TIFF, and no slice: give that file as the source, "
            "and take a part of it with select"
        )
    return source


@lru_cache(maxsize=256)
def _pixels(file: Location, opening: str) -> Raster:
    return _open_slice(file).images[0].pixels


def _compare(first: Metadata, file: Location) -> tuple[str, list[str]]:
    """Return in words what all slices must share, and the fields in which this one is unlike."""
    image = _open_slice(file).images[0]
    own = image.metadata
    kind = f"{' x '.join(map(str, image.pixels.shape))} {image.pixels.dtype.name}"
    if (image.unit, own.offset) != (1, 0):
        kind += f" with the scale {image.unit} and the offset {own.offset}"
    kind += "".join(f" with nodata {value}" for value in image.nodata) + " with a mask" * own.mask
    names = (field.name for field in fields(Metadata))
    return kind, [name for name in names if getattr(own, name) != getattr(first, name)]
