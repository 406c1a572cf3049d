"""The checks that keep a job from destroying its source, or anything else."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from mgtiles.errors import InputError
from mgtiles.io.formats.table import SLICES, ZARR, companions, read_record, target_format
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.parse import parse_location
from mgtiles.io.storage.zarr_files import is_store


def check_target(source: Location, target: Location, *, overwrite: bool) -> None:
    """Refuse a target that cannot be written, or that must not be replaced."""
    if not target.is_writable:
        raise InputError(f"{target} is read-only: write to a local path, s3:// or gs://")
    check_apart(source, target)
    wanted = target_format(target, source)
    if target.is_local:
        _check_folder_above(Path(target.path))
    elif target.parent == target:
        raise InputError(f"{target} is a whole bucket: name a place inside it")
    if not target.exists():
        return
    is_folder = Path(target.path).is_dir() if target.is_local else bool(target.children())
    if wanted is SLICES and is_folder and not target.children():
        return
    if is_folder and target.children() and not is_store(target) and not _is_our_slices(target):
        raise FileExistsError(
            f"{target} is a folder that is not a Zarr store, nor slices that mgtiles wrote, "
            "and overwrite never deletes one: choose another name"
        )
    if not overwrite:
        raise FileExistsError(f"{target} already exists: choose another name, or use overwrite")
    if is_folder and wanted not in (ZARR, SLICES):
        raise FileExistsError(f"{target} is a folder, not a {wanted.name} file: remove it first")


def check_apart(source: Location, target: Location) -> None:
    """Refuse a target that is, contains or lies inside the source, through links too."""
    for part in _parts(source, target):
        inside, contains = _is_within(target, part), _is_within(part, target)
        if inside or contains:
            relation = "is" if inside and contains else "lies inside" if inside else "contains"
            what = "the source" if part == source else "a part of the source"
            raise InputError(f"the target {target} {relation} {what} {source}: write elsewhere")


def _parts(source: Location, target: Location) -> Iterator[Location]:
    """Yield the source, and the other places that it draws on if the target might replace them."""
    yield source
    if not target.exists():
        return
    if source.is_local and Path(source.path).is_dir():
        yield from map(parse_location, _links_below(source.path))
    else:
        yield from companions(source)


def _is_our_slices(folder: Location) -> bool:
    return read_record(folder) is not None


def _links_below(folder: str) -> Iterator[str]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_symlink():
                yield entry.path
            elif entry.is_dir():
                yield from _links_below(entry.path)


def _is_within(inner: Location, outer: Location) -> bool:
    if not (inner.is_local and outer.is_local):
        return f"{inner}/".startswith(f"{outer}/")
    written, folder = Path(inner.path), Path(outer.path)
    real = Path(os.path.realpath(written))
    above = {written, real, *written.parents, *real.parents}
    if not folder.exists():
        return Path(os.path.realpath(folder)) in above
    # By identity: hard links, bind mounts and case-blind disks give one file many names.
    return any(path.exists() and path.samefile(folder) for path in above)


def _check_folder_above(path: Path) -> None:
    nearest = next(parent for parent in path.parents if parent.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{path} cannot be written: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{path} cannot be written: no permission to write in {nearest}")
