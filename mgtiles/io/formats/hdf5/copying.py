"""Copy an HDF5 file with new images in it, keeping its groups, links and references."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mgtiles.arrays.raster import Raster
from mgtiles.io.formats.hdf5.container import Layout, copy_options, fill_dataset
from mgtiles.io.formats.hdf5.file import library, opened, opened_at
from mgtiles.io.formats.hdf5.raster import raster_of
from mgtiles.io.storage.location import Location


@dataclass(frozen=True)
class Replacement:
    path: str
    layout: Layout
    attributes: Mapping[str, Any]  # those that change; None removes one


@dataclass(frozen=True)
class FileCopy:
    source: Location
    target: Location  # where the copy will be published, which links to other files start from
    replacements: tuple[Replacement, ...]

    def __call__(self, file: IO[bytes], images: Sequence[Raster], record: str) -> None:
        with library().File(file, "w", track_order=True) as root, ExitStack() as stack:
            copier = _Copier(self, images, root, stack)
            copier.copy_members(self.source, stack.enter_context(opened(self.source)), root)
            copier.copy_attributes()
            for replacement in self.replacements:
                attributes = root[replacement.path].attrs
                for name, value in replacement.attributes.items():
                    attributes.pop(name, None)
                    attributes.update({} if value is None else {name: value})
            root.attrs["mgtiles"] = record


class _Copier:
    """Objects are known by their file and address, so one of several names is copied once."""

    def __init__(
        self, job: FileCopy, images: Sequence[Raster], root: Any, stack: ExitStack
    ) -> None:
        self._h5py, self._job, self._root, self._stack = library(), job, root, stack
        self._images, self._copies = {}, {}  # type: ignore[var-annotated]
        for replacement, pixels in zip(job.replacements, images, strict=True):
            with opened_at(job.source, replacement.path) as (holder, dataset):
                self._images[self._identity(holder, dataset)] = replacement.layout, pixels

    def copy_members(self, holder: Location, group: Any, copy: Any) -> None:
        self._copies[self._identity(holder, group)] = holder, group, copy
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, self._h5py.HardLink):
                self._copy(holder, group[name], copy, name)
            elif isinstance(link, self._h5py.SoftLink) and holder == self._job.source:
                copy[name] = link
            else:
                self._follow(holder, posixpath.join(group.name, name), link, copy)

    def copy_attributes(self) -> None:
        """Copy all that may refer to another object, now that every one of them exists."""
        for holder, old, new in self._copies.values():
            if isinstance(old, self._h5py.Dataset) and _has_references(old.dtype) and old.size:
                new[()] = self._redirected(holder, old.file, old[()])
            for name in old.attrs:
                self._copy_attribute(holder, old, new, name)

    def _follow(self, holder: Location, path: str, link: Any, parent: Any) -> None:
        """Copy what lies in another file if it is or holds an image, and else link to it."""
        name, (other, item) = posixpath.basename(path), (holder, None)
        with suppress(FileNotFoundError):
            other, item = self._stack.enter_context(opened_at(holder, path))
        if item is None:
            parent[name] = link  # as broken as it was
            return
        place = posixpath.join(parent.name, name)
        is_wanted = self._identity(other, item) in self._images or any(
            f"/{image.path}/".startswith(f"{place}/") for image in self._job.replacements
        )
        if is_wanted or not isinstance(link, self._h5py.ExternalLink):
            self._copy(other, item, parent, name)
        elif other.is_local and self._job.target.is_local:
            start = os.path.realpath(self._job.target.parent.path)
            relative = os.path.relpath(os.path.realpath(other.path), start)
            parent[name] = self._h5py.ExternalLink(relative, item.name)
        else:
            parent[name] = link

    def _copy(self, holder: Location, item: Any, parent: Any, name: str) -> None:
        identity = self._identity(holder, item)
        if identity in self._copies:
            parent[name] = self._copies[identity][2]
            return
        if isinstance(item, self._h5py.Group):
            self.copy_members(holder, item, parent.create_group(name, track_order=True))
            return
        is_dataset = isinstance(item, self._h5py.Dataset)
        if identity in self._images:
            layout, pixels = self._images[identity]
            fill = item.fillvalue if layout.dtype.name == item.dtype.name else None
            options = layout.options | {"fillvalue": fill, "track_order": True}
            fill_dataset(parent.create_dataset(name, layout.shape, **options), pixels)
        elif is_dataset and (item.is_virtual or item.external):  # their paths would go stale
            pixels = raster_of(holder, item)
            fill_dataset(parent.create_dataset(name, item.shape, **copy_options(pixels)), pixels)
        elif is_dataset and _has_references(item.dtype):
            parent.create_dataset(name, item.shape, item.dtype)
        else:
            parent.copy(item, name, without_attrs=True)
        self._copies[identity] = holder, item, parent[name]

    def _copy_attribute(self, holder: Location, old: Any, new: Any, name: str) -> None:
        stored = old.attrs.get_id(name)
        with suppress(TypeError):  # raised for a type of fixed size that NumPy lacks
            if stored.dtype.hasobject:
                value = self._redirected(holder, old.file, old.attrs[name])
                new.attrs.create(name, value, dtype=stored.dtype)
                return
        # Byte for byte: HDF5 itself relies on how some texts are padded.
        kind = stored.get_type().copy()
        copy = self._h5py.h5a.create(new.id, stored.name, kind, stored.get_space())
        if stored.shape is not None and 0 not in stored.shape:
            raw = np.empty(stored.shape, f"V{kind.get_size()}")
            stored.read(raw, mtype=kind)
            copy.write(raw, mtype=kind)

    def _redirected(self, holder: Location, file: Any, value: Any) -> Any:
        """Return `value`, with each reference in it leading to the copy of its object."""
        h5r = self._h5py.h5r
        if isinstance(value, h5r.Reference):
            try:
                copy = self._copies[self._identity(holder, file[value])][2]
            except (KeyError, ValueError):  # it led nowhere before
                return type(value)()
            if isinstance(value, h5r.RegionReference):
                return h5r.create(copy.id, b".", h5r.DATASET_REGION, h5r.get_region(value, file.id))
            return copy.ref
        if not isinstance(value, np.ndarray | np.void) or not value.dtype.hasobject:
            return value
        redirected = np.array(value)
        for name in redirected.dtype.names or ():
            redirected[name] = self._redirected(holder, file, redirected[name])
        for index in () if redirected.dtype.names else np.ndindex(redirected.shape):
            redirected[index] = self._redirected(holder, file, redirected[index])
        return redirected

    def _identity(self, holder: Location, item: Any) -> tuple[str, int]:
        path = os.path.realpath(holder.path) if holder.is_local else holder.path
        return path, self._h5py.h5o.get_info(item.id).addr


def _has_references(dtype: np.dtype[Any]) -> bool:
    if dtype.names:
        return any(_has_references(dtype[name]) for name in dtype.names)
    return bool(library().check_ref_dtype(dtype))
