"""Zarr stores in zip files."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from mgtiles.arrays.raster import WritableRaster
from mgtiles.io.damage import vanished
from mgtiles.io.formats.zarr import source, target
from mgtiles.io.formats.zarr.builder import ZarrTarget
from mgtiles.io.model import Request, ScratchArrays, Source, Target, TaskSet
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.zarr_files import is_store
from mgtiles.io.storage.zip import ZipMember, enclosing_archive


def open_source(location: Location, **options: Any) -> Source:
    return replace(source.open_source(_store(location), **options), location=location)


def read_record(location: Location) -> Any:
    return source.read_record(_store(location))


def _store(location: Location) -> ZipMember:
    archive = enclosing_archive(location) or location
    top = ZipMember("", archive, archive.stamp())
    inside = location.path[len(archive.path) :].strip("/")
    names = [name for name in top.children() if name != "__MACOSX"]
    if len(names) == 1 and (top / names[0]).children() and inside.split("/")[0] != names[0]:
        top /= names[0]  # the store's folder was zipped, not its contents
    return top / inside


class ZipTarget(ZarrTarget):
    """A store built beside the staged file, which one task then packs."""

    @property
    def needs_scratch(self) -> bool:
        return True

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        return super().output(index, _unpacked(staged), scratch)

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        yield from super().finish(_unpacked(staged), scratch, record)
        yield TaskSet("write-zip", 1, functools.partial(_pack, staged))


def plan_target(request: Request) -> Target:
    plan = target.plan_target(request)
    return ZipTarget(*(getattr(plan, field.name) for field in fields(plan)))


def _unpacked(staged: Location) -> Location:
    return staged.parent / f"{staged.name}.unpacked"


def _pack(staged: Location, _: int) -> None:
    folder = _unpacked(staged)
    with staged.writing() as file, zipfile.ZipFile(file, "w") as archive:
        for name in folder.descendants():
            archive.writestr(name, (folder / name).read_bytes())
        if not is_store(folder):  # a folder that is gone lists as an empty one
            raise vanished(folder)
