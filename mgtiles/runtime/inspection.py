"""Check that a worker can do a job: it has the device, and sees the same files as the client."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mgtiles.backends import select_backend
from mgtiles.io import Location

COMPARED_FILES = 3
COMPARED_BYTES = 4096
ADVICE = (
    "keep the source, the target and scratch on storage that every worker reaches at the same path"
)


@dataclass(frozen=True)
class Inspection:
    """What a worker is asked before its first task."""

    device: str
    shared: Sequence[Location] = ()
    checksums: Sequence[tuple[Location, int]] = ()

    @classmethod
    def of(cls, device: str, shared: Sequence[Location], files: Sequence[Location]) -> Inspection:
        """Also compare a few of the local `files`: a node may hold other data at the same path."""
        found = [file for file in files if file.is_local and Path(file.path).is_file()]
        chosen = found[:: max(len(found) // COMPARED_FILES, 1)]
        return cls(device, shared, [(file, _checksum(file)) for file in chosen])

    def __call__(self) -> int | None:
        """Raise if this worker is unfit. Return the side of its GPU's largest block, if any."""
        for location in (*self.shared, *(file for file, _ in self.checksums)):
            if not location.exists():
                raise FileNotFoundError(f"cannot see {location}: {ADVICE}")
        for file, checksum in self.checksums:
            if _checksum(file) != checksum:
                raise OSError(f"sees another {file} than the job began with: {ADVICE}")
        backend = select_backend(self.device)
        return None if backend.name == "cpu" else min(backend.block_shape())


def _checksum(file: Location) -> int:
    size = Path(file.path).stat().st_size
    starts = (0, size // 2, max(size - COMPARED_BYTES, 0))
    return zlib.crc32(b"".join(file.read_bytes(at, at + COMPARED_BYTES) for at in starts))
