"""The names of Zarr's metadata files, by which a folder is known as a store."""

from __future__ import annotations

from collections.abc import Iterable

from mgtiles.io.storage.location import Location

# The files that make a folder a Zarr node, and all the files of metadata.
MARKERS = ("zarr.json", ".zarray", ".zgroup")
METADATA = (".zattrs", *MARKERS, ".zmetadata")


def is_store(location: Location) -> bool:
    return any((location / name).stamp() is not None for name in MARKERS)


def in_writing_order(names: Iterable[str]) -> list[list[str]]:
    """Batches of metadata files, deepest first, so that no group opens before its members."""
    batches: dict[tuple[int, int], list[str]] = {}
    for name in names:
        rank = (-name.count("/"), METADATA.index(name.rpartition("/")[2]))
        batches.setdefault(rank, []).append(name)
    return [batches[rank] for rank in sorted(batches)]
