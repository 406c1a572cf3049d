"""A remote file for libraries that seek and read."""

from __future__ import annotations

from fsspec.spec import AbstractBufferedFile

from mgtiles.io.storage.location import Location


class RemoteFile(AbstractBufferedFile):
    """fsspec's buffered file, whose requests are retried and whose errors hold no secret."""

    def __init__(self, location: Location, size: int, read_ahead: int) -> None:
        self._location = location
        super().__init__(None, str(location), block_size=read_ahead, size=size)
        self.details = {"name": self.path, "size": size}

    def _fetch_range(self, start: int, end: int) -> bytes:
        return self._location.read_bytes(start, end)
