"""Open what an instrument wrote, with the files that go with it, as a job from file to file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles import io
from mgtiles.arrays.boxes import whole
from mgtiles.arrays.raster import Raster
from mgtiles.arrays.selection import SelectedRaster, is_whole
from mgtiles.errors import InputError
from mgtiles.io import Image, Location, Source, parse_location
from mgtiles.io.formats import cfl
from mgtiles.io.formats.slice_names import matching_files, one_series
from mgtiles.io.formats.slices.source import SliceSource, open_slices
from mgtiles.io.formats.tomography import Scan, find_scan
from mgtiles.jobs.files import FileJob, open_input
from mgtiles.jobs.raw_ct import constant_frame, ct_operation
from mgtiles.jobs.raw_mri import mri_operation
from mgtiles.reconstruction.ct.angle_files import read_angles
from mgtiles.reconstruction.operation import Reconstruction
from mgtiles.reconstruction.slices import digest
from mgtiles.reconstruction.stack import Joined
from mgtiles.runtime.checkpoint import checkpoint_folder
from mgtiles.settings import ReconstructionSettings, Storage

FRAME_NAMES = {"flats": re.compile(r"(?i)flat|white"), "darks": re.compile(r"(?i)dark")}


@dataclass(frozen=True, kw_only=True)
class _Assembled(Source):
    parts: Sequence[Location]

    def files(self) -> Sequence[Location]:
        return self.parts


class _SideFiles:
    """Opens the files that go with a source, and keeps the job from overwriting them."""

    def __init__(self, target: Any, storage: Storage) -> None:
        self._storage = Storage(storage_options=storage.storage_options)
        self._target = parse_location(target, storage.storage_options)
        self.sources: dict[str, Source] = {}
        self.fingerprints: dict[str, str] = {}

    def locate(self, path: Any) -> Location:
        location = parse_location(path, self._storage.storage_options)
        io.check_apart(location, self._target)
        io.check_apart(location, checkpoint_folder(self._target))
        return location

    def open(self, path: Any) -> Source:
        self.locate(path)
        return _open_one(path, self._storage)

    def add(self, name: str, source: Source) -> Source:
        """Make the result depend on `source`, so that a job does not resume once it has changed."""
        parts = [*io.fingerprint(source).values(), *(file.name for file in source.files())]
        self.sources[name], self.fingerprints[name] = source, digest(np.array(parts))[:16]
        return source

    def frames(self, name: str, given: str) -> Raster:
        """Return flats or darks from a file, a folder or a number."""
        if re.fullmatch(r"\d+\.?\d*(e\+?\d+)?", given) and not self.locate(given).exists():
            self.fingerprints[name] = repr(float(given))
            return constant_frame(float(given))
        location = self.locate(given)
        if _is_hdf5(location) and (scan := find_scan(location, None)):
            own = getattr(scan, name) or scan.projections  # a scan of the open beam, say
            self.add(name, _Assembled(location, (Image(own),), parts=scan.files))
            return own
        return self.add(name, self.open(given)).images[0].pixels


def ct_job(
    source: Any,
    target: Any,
    settings: ReconstructionSettings,
    storage: Storage,
    *,
    angles: Any = None,
    flats: str | None = None,
    darks: str | None = None,
    **geometry: Any,
) -> FileJob:
    sides = _SideFiles(target, storage)
    named = {name: path for name, path in (("flats", flats), ("darks", darks)) if path is not None}
    given: dict[str, Any] = {name: sides.frames(name, path) for name, path in named.items()}
    opened, scan = _open_scan(source, storage, sides)
    if flats is not None:
        given["times"] = None
    if angles is not None:
        location = sides.locate(angles)
        names = opened.names if isinstance(opened, SliceSource) else ()
        given |= {"angles": read_angles(location.read_bytes(), str(location), names), "notes": ()}
    scan = replace(scan, **given)
    operation, parts = ct_operation(scan, settings, storage.select, **geometry)
    notes = scan.notes
    if scan.angles is None and scan.flats is not None:
        notes += ("found no angles, and took the views as evenly spaced over 180 degrees",)
    opened = replace(opened, notes=opened.notes + notes)
    return _job(operation, opened, parts, sides, target, storage)


def mri_job(
    source: Any,
    target: Any,
    settings: ReconstructionSettings,
    storage: Storage,
    *,
    mask: Any = None,
    maps: Any = None,
    coil_axis: int | None = None,
    magnitude: bool,
) -> FileJob:
    sides, opened = _SideFiles(target, storage), _open_one(source, storage)
    dimensions: list[int] = []
    if isinstance(opened, cfl.CflSource):
        dimensions, coil_axis = cfl.kspace_dimensions(opened, coil_axis)

    def pixels(found: Source) -> Raster:
        if not isinstance(found, cfl.CflSource):
            return found.images[0].pixels
        return found.arranged(dimensions or cfl.kspace_dimensions(found, None)[0])

    if mask is not None:
        drawn = sides.open(mask)
        mask = _read_mask(replace(drawn.images[0], pixels=pixels(drawn)))
    if maps is not None:
        found = sides.add("maps", sides.open(maps))
        if isinstance(found, cfl.CflSource) and found.sizes[cfl.MAPS_DIMENSION] > 1:
            opened = replace(opened, notes=(*opened.notes, "took the first set of the maps"))
        maps = pixels(found)
    operation, parts = mri_operation(
        pixels(opened),
        settings,
        storage.select,
        mask=mask,
        coil_axis=coil_axis,
        maps=maps,
        magnitude=magnitude,
    )
    return _job(operation, opened, parts, sides, target, storage)


def _job(
    operation: Reconstruction,
    source: Source,
    parts: Sequence[SelectedRaster],
    sides: _SideFiles,
    target: Any,
    storage: Storage,
) -> FileJob:
    plain = [part.base if is_whole(part.indices, part.base.shape) else part for part in parts]
    data = plain[0] if len(plain) == 1 else Joined(tuple(plain), operation.problem.data_axes[0])
    source = replace(source, images=(replace(source.images[0], pixels=data),))
    return FileJob(replace(operation, inputs=sides.fingerprints), source, target, storage)


def _open_scan(path: Any, storage: Storage, sides: _SideFiles) -> tuple[Source, Scan]:
    location = parse_location(path, storage.storage_options)
    if _is_hdf5(location) and (scan := find_scan(location, storage.variable)):
        return _Assembled(location, (Image(scan.projections),), parts=scan.files), scan
    if io.is_slices(location) and (found := _open_folder(location, sides)):
        return found
    source = _open_one(path, storage)
    return source, Scan(source.images[0].pixels)


def _open_folder(location: Location, sides: _SideFiles) -> tuple[Source, Scan] | None:
    """Open projections that share a folder with their flats and darks; None if they do not."""
    folder, every = matching_files(location)
    taken = {str(file) for source in sides.sources.values() for file in source.files()}
    names = [name for name in every if str(folder / name) not in taken]
    frames, notes = {}, []
    for kind, pattern in FRAME_NAMES.items():
        own = [name for name in names if pattern.search(name.rpartition("/")[2])]
        if 0 < len(own) < len(names) / 2:
            names = [name for name in names if name not in own]
            if kind not in sides.fingerprints:
                frames[kind] = sides.add(kind, open_slices(folder, own)).images[0].pixels
                notes.append(f"took {own[0]} to {own[-1]} as the {kind}")
    if len(names) == len(every):
        return None
    if not names:
        raise InputError(f"{location} holds no projections beside the flats and darks")
    names, strays = one_series(names, location)
    notes.append(f"took {names[0]} to {names[-1]} as the {len(names)} projections")
    notes += [f"left out {name}: it is not named like the projections" for name in strays]
    source = replace(open_slices(folder, names), location=location, notes=tuple(notes))
    return source, Scan(source.images[0].pixels, frames.get("flats"), frames.get("darks"))


def _is_hdf5(location: Location) -> bool:
    return io.source_format(location).name == "HDF5"


def _open_one(path: Any, storage: Storage) -> Source:
    source = open_input(path, storage)
    if len(source.images) > 1:
        names = ", ".join(image.name for image in source.images)
        raise InputError(f"{source.location} holds several arrays ({names}): name one")
    return source


def _read_mask(image: Image) -> Any:
    mask = image.pixels.read(whole(image.pixels.shape)) != 0
    if image.axes and "S" in image.axes:  # a drawing program saves even a mask in colour
        axis = image.axes.index("S")
        colours = [c for c in range(mask.shape[axis]) if c not in image.alpha]
        mask = mask.take(colours, axis).any(axis)
    return mask
