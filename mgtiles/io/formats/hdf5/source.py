"""Find the images of an HDF5 file."""

from __future__ import annotations

import json
import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.cf.images import read_image
from mgtiles.io.formats.cf.roles import is_measurement
from mgtiles.io.formats.hdf5.file import attributes_of, library, links_below, opened, opened_at
from mgtiles.io.formats.hdf5.raster import Hdf5Raster, open_raster, raster_of
from mgtiles.io.model import Image, Source
from mgtiles.io.storage.location import Location

_SHORTEST_SIDE = 8  # a narrower array is a table or a matrix
_MOST_LISTED = 20
_BOOKKEEPING = ("DIMENSION_LABELS", "CLASS", "NAME")


@dataclass(frozen=True, kw_only=True)
class Hdf5Source(Source):
    """Each image's name is its path in the file."""

    parts: tuple[Location, ...]

    def files(self) -> Sequence[Location]:
        return self.parts


def open_source(location: Location, *, variable: str | Sequence[str] | None = None) -> Hdf5Source:
    notes: tuple[str, ...] = ()
    if variable is None:
        paths = [_default_signal(location) or _only_image(location)]
        notes = (f"took the dataset {paths[0]}; choose with variable",)
    else:
        names = [variable] if isinstance(variable, str) else variable
        paths = list(dict.fromkeys(_chosen(location, str(name)) for name in names))
        if not paths:
            raise InputError(f"variable is empty: choose from {_choices(location)} in {location}")
    rasters = [open_raster(location, path) for path in paths]
    images = tuple(_image(location, *pair, len(paths)) for pair in zip(paths, rasters, strict=True))
    parts = dict.fromkeys((location, *(file for raster in rasters for file in raster.files)))
    return Hdf5Source(location, images, notes, parts=tuple(parts))


def read_record(location: Location) -> Any:
    with opened(location) as file:
        return json.loads(file.attrs.get("mgtiles", "null"))


def companions(location: Location) -> Iterator[Location]:
    h5py = library()
    with opened(location) as file:
        drawn = [
            path
            for path, link, item in links_below(file)
            if isinstance(link, h5py.ExternalLink)
            or (isinstance(item, h5py.Dataset) and (item.is_virtual or item.external))
        ]
    for path in drawn:
        with suppress(FileNotFoundError), opened_at(location, path) as (holder, item):
            yield holder
            yield from raster_of(holder, item).files if isinstance(item, h5py.Dataset) else ()


def _is_image(item: Any, shortest: int = _SHORTEST_SIDE) -> bool:
    if not isinstance(item, library().Dataset) or item.dtype.kind not in "iufc" or not item.size:
        return False
    return sum(length >= shortest for length in item.shape) >= 2


def _chosen(location: Location, name: str) -> str:
    """Return the path that `variable` means: a dataset, an NXdata group, or a unique last part."""
    path = name.strip("/")
    with opened_at(location, path) as (_, item):
        if _is_image(item, shortest=1):
            return path
    if item is not None and (signal := _default_signal(location, path)):
        return signal
    endings = [found for found in _images(location) if f"/{found}".endswith(f"/{path}")]
    if len(endings) != 1:
        raise InputError(f"variable must be among {_choices(location)} in {location}, not {name!r}")
    return endings[0]


def _default_signal(location: Location, path: str = "", depth: int = 0) -> str | None:
    """Return the image that NeXus would plot for the group at `path`, if there is just one."""
    h5py = library()
    with opened_at(location, path) as (_, group):
        if not isinstance(group, h5py.Group) or depth > 3:
            return None
        attributes, names = attributes_of(group), list(group)
    kind = attributes.get("NX_class")
    if kind == "NXdata" or "signal" in attributes:
        named = attributes.get("signal")
        for name in [named] if isinstance(named, str) else names:
            with opened_at(location, posixpath.join(path, name)) as (_, item):
                if _is_image(item, shortest=2) and (
                    name == named or str(attributes_of(item).get("signal")) == "1"
                ):
                    return posixpath.join(path, name)
        return None
    if attributes.get("default") in names:
        return _default_signal(location, posixpath.join(path, attributes["default"]), depth + 1)
    if path and kind not in ("NXentry", "NXsubentry"):
        return None
    with opened_at(location, path) as (_, group):
        hard = (name for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink))
        inner = [name for name in hard if "NX_class" in group[name].attrs]
    signals = {_default_signal(location, posixpath.join(path, name), depth + 1) for name in inner}
    return signals.pop() if len(signals := signals - {None}) == 1 else None


def _images(location: Location, start: str = "", depth: int = 0) -> dict[str, Variable]:
    """Return each dataset that could be an image, under the first of its names."""
    h5py, images, seen, external = library(), {}, set(), []
    with opened_at(location, start) as (holder, top):
        below = links_below(top, start) if isinstance(top, h5py.Group) else [(start, None, top)]
        for path, link, item in below:
            if isinstance(link, h5py.ExternalLink) and depth < 3:
                external.append(path)
            elif _is_image(item) and item.id not in seen:
                seen.add(item.id)
                unchecked = Hdf5Raster(holder, item.name, item.shape, item.dtype, item.shape)
                images[path] = Variable((), attributes_of(item), unchecked)
    for path in external:
        images |= _images(location, path, depth + 1)
    return images


def _choices(location: Location) -> str:
    images = [f"{path} {image.pixels.shape}" for path, image in _images(location).items()]
    more = f" and {len(images) - _MOST_LISTED} more" if len(images) > _MOST_LISTED else ""
    return ", ".join(images[:_MOST_LISTED]) + more or "its datasets of two or more dimensions"


def _only_image(location: Location) -> str:
    images = _images(location)
    measured = [path for path, image in images.items() if is_measurement(path, image)]
    if len(measured) == 1:
        return measured[0]
    if not images:
        raise UnsupportedError(f"{location} holds no numeric dataset that is large enough an image")
    cause = "several images" if measured else "only class maps or masks, which denoising spoils"
    raise UnsupportedError(
        f"{location} holds {cause}: choose with variable, from {_choices(location)}"
    )


def _image(location: Location, path: str, pixels: Hdf5Raster, taken: int) -> Image:
    if pixels.unwritten == 1:
        raise UnsupportedError(f"{path} in {location} is empty: no pixel was ever written to it")
    with opened_at(location, posixpath.dirname(path)) as (_, group):
        listed = attributes_of(group).get("axes")
    with opened(pixels.location) as file:
        dataset = file[pixels.path]
        attributes, fill = attributes_of(dataset), dataset.fillvalue
        names = _dimensions(dataset, attributes.get("axes", listed))
    attributes = {name: value for name, value in attributes.items() if name not in _BOOKKEEPING}
    variables = {
        path: Variable(names, attributes, pixels, fill if pixels.unwritten and fill else None)
    }
    for name, length in zip(names, pixels.shape, strict=False):
        beside = posixpath.join(posixpath.dirname(path), name)
        with suppress(FileNotFoundError), opened_at(location, beside) as (holder, item):
            if getattr(item, "shape", None) == (length,):
                variables[beside] = Variable((name,), attributes_of(item), raster_of(holder, item))
    image = read_image(Dataset(variables), path, location)
    metadata = image.metadata
    sizes = np.ravel(attributes.get("element_size_um", ()))  # as Fiji and ilastik write it
    if not metadata.spacing and len(sizes) in (2, 3) and sizes.dtype.kind in "iuf":
        letters = "XYZ"[: len(pixels.shape)]
        pairs = zip(letters, sizes[::-1].tolist(), strict=False)
        metadata = replace(metadata, spacing={axis: (size, "micrometer") for axis, size in pairs})
    if _has_more(location, taken):
        metadata = replace(metadata, extras=(*metadata.extras, "other datasets and attributes"))
    axes = image.axes
    if attributes.get("INTERLACE_MODE") == "INTERLACE_PLANE" and len(pixels.shape) == 3:
        axes = "SYX"  # HDF5's own convention for pictures
    notes = image.notes
    if pixels.unwritten:
        notes += (f"{pixels.unwritten:.1%} of {path} was never written, and reads as {fill}",)
    return replace(image, axes=axes, metadata=metadata, notes=notes)


def _has_more(location: Location, taken: int) -> bool:
    """Return whether the file has attributes of its own, or more than `taken` datasets."""
    with opened(location) as file:
        if set(file.attrs) - {"mgtiles", "default"}:
            return True
        leaves = (1 for _, _, item in links_below(file) if not isinstance(item, library().Group))
        return any(count > taken for count, _ in enumerate(leaves, 1))


def _dimensions(dataset: Any, listed: Any) -> tuple[str, ...]:
    """Return the axes' names: from labels, from scales, or as NeXus and Data Exchange list them."""
    names = [
        axis.label or (posixpath.basename(axis[0].name or "") if len(axis) else "")
        for axis in dataset.dims
    ]
    if isinstance(listed, str):
        listed = re.split(r"[:,]", listed)
    if not any(names) and isinstance(listed, list) and len(listed) == len(names):
        names = [name.strip(" .") for name in listed]
    return tuple(names) if any(names) else ()
