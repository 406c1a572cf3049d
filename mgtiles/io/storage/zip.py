"""Places inside zip files."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Self

from mgtiles.io.damage import decoding, vanished
from mgtiles.io.storage.location import Location, Span


def enclosing_archive(location: Location) -> Location | None:
    """The zip file that the path leads into, as "cells.zip/raw" does."""
    while location.parent != location:
        location = location.parent
        if location.name.lower().endswith(".zip") and location.exists() and not location.children():
            return location
    return None


@dataclass(frozen=True, repr=False)
class ZipMember(Location):
    """A place inside a zip file, to be read. `path` is "" for its top."""

    archive: Location
    archive_stamp: str | None  # so that a rewritten archive is opened anew

    def __str__(self) -> str:
        return str(self.archive / self.path)

    def __truediv__(self, child: str) -> Self:
        return replace(self, path=f"{self.path}/{child}".strip("/"))

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0])

    def exists(self) -> bool:
        return not self.path or self.name in self._contents.folders.get(self.parent.path, ())

    def children(self) -> list[str]:
        return sorted(self._contents.folders.get(self.path, ()))

    def descendants(self) -> list[str]:
        prefix = f"{self.path}/".lstrip("/")
        names = (name for name in self._contents.zip.namelist() if name.startswith(prefix))
        return sorted({name.removeprefix(prefix) for name in names if not name.endswith("/")})

    def stamp(self) -> str | None:
        return self.archive_stamp if self.exists() else None

    def open(self) -> IO[bytes]:
        return self._contents.zip.open(self.path)

    def read_many(self, spans: Sequence[Span]) -> Iterator[bytes | None]:
        for name, start, stop in spans:
            member = self / name
            try:
                size = self._contents.zip.getinfo(member.path).file_size
            except KeyError:
                yield None
                continue
            start, stop, _ = slice(start, stop).indices(size)
            with decoding(member), member.open() as file:
                file.seek(start)
                data = file.read(stop - start)
            yield data

    @property
    def _contents(self) -> _Contents:
        return _contents(self.archive, self.archive_stamp)


class _Contents:
    def __init__(self, archive: Location, stamp: str | None) -> None:
        if archive.stamp() != stamp:  # it is opened again by each worker, perhaps hours later
            raise vanished(archive)
        with decoding(archive):
            self.zip = zipfile.ZipFile(archive.path if archive.is_local else archive.open())
        self.folders: dict[str, set[str]] = {"": set()}
        for path in self.zip.namelist():
            path = path.rstrip("/")
            while path:
                path, _, name = path.rpartition("/")
                self.folders.setdefault(path, set()).add(name)


_contents = functools.lru_cache(maxsize=2)(_Contents)
