"""Windows of an HDF5 dataset."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent, overlaps, whole
from mgtiles.arrays.raster import assembled
from mgtiles.errors import UnsupportedError
from mgtiles.extras import install_hint
from mgtiles.io.damage import check_size, damaged, decoding, vanished
from mgtiles.io.formats.hdf5 import deflate
from mgtiles.io.formats.hdf5.file import library, linked_file, opened, opened_at
from mgtiles.io.storage.location import Location

_DEEPEST_VIRTUAL = 8


@dataclass(frozen=True)
class Hdf5Raster:
    """A dataset in the file that holds it. Each read opens the file anew, so none goes stale."""

    location: Location
    path: str
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    # For a virtual dataset: each source, and the box around the pixels that it gives.
    sources: tuple[tuple[Box, Hdf5Raster], ...] = field(default=(), repr=False)
    raw_files: tuple[Location, ...] = ()  # that hold its values, outside any HDF5 file
    unwritten: float = 0.0  # the share of its pixels that read as the fill value
    is_compressed: bool = False

    @property
    def files(self) -> tuple[Location, ...]:
        """Every file that its pixels come from."""
        inner = (file for _, source in self.sources for file in source.files)
        return tuple(dict.fromkeys((self.location, *self.raw_files, *inner)))

    def read(self, box: Box) -> np.ndarray:
        with ExitStack() as stack:
            try:
                dataset = self._open(box, stack)
            except FileNotFoundError:
                raise vanished(
                    next((f for f in self.files if not f.exists()), self.location)
                ) from None
            if not deflate.is_worthwhile(dataset):
                with decoding(f"{self.path} in {self.location}"):
                    is_text = library().check_string_dtype(dataset.dtype) and self.dtype.kind == "O"
                    return np.asarray((dataset.asstr() if is_text else dataset)[box], self.dtype)
            codec, fill = (
                deflate.Codec.of(dataset),
                np.asarray(dataset.fillvalue).astype(self.dtype),
            )
            parts = [
                (part, place, codec.fetch(dataset, position))
                for position, part, place in overlaps(box, self.chunks)
            ]
        with decoding(f"{self.path} in {self.location}"):
            pieces = ((place, chunk and codec.decode(*chunk)[part]) for part, place, chunk in parts)
            return assembled(extent(box), self.dtype, fill, pieces)

    def _open(self, box: Box | None, stack: ExitStack) -> Any:
        # The library gives fill values for a source that it cannot open, so open each one first.
        for around, source in self.sources:
            sides = zip(box or around, around, strict=True)
            if all(a.start < b.stop and b.start < a.stop for a, b in sides):
                source._open(None, stack)
        file = stack.enter_context(opened(self.location))
        if not self.raw_files:
            return file[self.path]
        h5py = library()
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_efile_prefix(b"${ORIGIN}")  # else the working directory
        return h5py.Dataset(h5py.h5d.open(file.id, self.path.encode(), access))


def is_compressed(pixels: Any) -> bool:
    """Return whether `pixels` is, or is a part of, a compressed HDF5 dataset."""
    return bool(getattr(getattr(pixels, "base", pixels), "is_compressed", False))


def open_raster(location: Location, path: str, depth: int = 0) -> Hdf5Raster:
    """Return the dataset at `path`, through any links, once all that it needs is seen to exist."""
    with opened_at(location, path) as (holder, dataset):
        if not isinstance(dataset, library().Dataset):
            raise FileNotFoundError(f"{holder} has no dataset {path}")
        return raster_of(holder, dataset, depth)


def raster_of(location: Location, dataset: Any, depth: int = 0) -> Hdf5Raster:
    """Return the raster of an open dataset of the file at `location`."""
    name, shape = f"{dataset.name} in {location}", dataset.shape or ()
    chunks = dataset.chunks or (1,) * len(shape)
    check_size(name, shape, chunks, dataset.dtype)
    _check_filters(name, dataset)
    if not location.is_local and (dataset.is_virtual or dataset.external):
        raise UnsupportedError(f"{name} is put together from other files: copy them all to a disk")
    mappings = list(_virtual_sources(location, dataset, depth)) if dataset.is_virtual else []
    sources = tuple((box, source) for box, source, _ in mappings)
    if sources and dataset.size:
        written, inner = sum(count for *_, count in mappings) / dataset.size, sources[0][1].chunks
        chunks = ((1,) * len(shape) + inner)[-len(shape) :]
    elif dataset.chunks and dataset.size:
        count = math.prod(-(-length // step) for length, step in zip(shape, chunks, strict=True))
        written = dataset.id.get_num_chunks() / count
    else:
        written = float(bool(dataset.external or dataset.id.get_storage_size() or not dataset.size))
    dtype = np.dtype(dataset.dtype.str) if dataset.dtype.kind in "iufOS" else dataset.dtype
    files = tuple(_raw_files(location, dataset))
    filters = dataset.id.get_create_plist().get_nfilters() - dataset.fletcher32 - dataset.shuffle
    return Hdf5Raster(
        location,
        dataset.name,
        shape,
        dtype,
        chunks,
        sources,
        files,
        unwritten=max(1 - written, 0.0),
        is_compressed=filters > 0 or any(source.is_compressed for _, source in sources),
    )


def _check_filters(name: str, dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for number in range(settings.get_nfilters()):
        code, _, _, label = settings.get_filter(number)
        if not library().h5z.filter_avail(code):
            raise UnsupportedError(
                f"{name} needs the HDF5 filter {code} {label.decode(errors='replace')[:40]!r}: "
                f"{install_hint('hdf5')}, or set HDF5_PLUGIN_PATH to the folder of its plug-in"
            )


def _virtual_sources(
    location: Location, dataset: Any, depth: int
) -> Iterator[tuple[Box, Hdf5Raster, int]]:
    """Yield each source, the box around the pixels that it gives, and their number."""
    if depth > _DEEPEST_VIRTUAL:
        raise damaged(location, f"the virtual dataset {dataset.name} is made of itself")
    found: dict[tuple[str, str], Hdf5Raster] = {}
    for space, file, path, _ in dataset.virtual_sources():
        if "%b" in file + path:
            raise UnsupportedError(
                f"{dataset.name} in {location} grows as files named {file} appear, so a missing "
                "one cannot be told from a gap: copy it to a plain dataset with h5repack"
            )
        if (file, path) not in found:
            holder = linked_file(location, file.replace("%%", "%"), dataset.name)
            found[file, path] = open_raster(holder, path, depth + 1)
        source = found[file, path]
        if _is_unlimited(space):  # it gives as many as it has
            yield whole(dataset.shape), source, math.prod(source.shape)
        elif (count := space.get_select_npoints()) > math.prod(source.shape):
            raise damaged(source.location, f"{path} is smaller than {location} expects")
        elif count:
            bounds = zip(*space.get_select_bounds(), strict=True)
            yield tuple(slice(low, high + 1) for low, high in bounds), source, count


def _is_unlimited(space: Any) -> bool:
    h5s = library().h5s
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5s.UNLIMITED in (*counts, *blocks)


def _raw_files(location: Location, dataset: Any) -> Iterator[Location]:
    """Yield the files of external storage. The library would read zeros past the end of one."""
    left = dataset.nbytes if dataset.external else 0
    for name, offset, size in dataset.external or ():
        file, needed = linked_file(location, name, dataset.name), min(size, left)
        if needed and not file.read_bytes(offset + needed - 1, offset + needed):
            raise damaged(file, f"it ends before the pixels of {dataset.name} do")
        left -= needed
        yield file
