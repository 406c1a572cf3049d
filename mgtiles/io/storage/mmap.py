"""Large pieces of local files, mapped instead of read."""

from __future__ import annotations

import mmap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mgtiles.io.damage import decoding
from mgtiles.io.storage.location import Location, Span

_GIANT_BYTES = 2**26
_RELEASE_SECONDS = 0.01


def map_many(folder: Location, spans: Sequence[Span]) -> Iterator[Any]:
    """As `folder.read_many`, but only the pages that are touched are read."""
    for name, start, stop in spans:
        try:
            with decoding(folder / name), (folder / name).open() as file:
                mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (FileNotFoundError, NotADirectoryError):
            yield None
        else:
            yield memoryview(mapping)[start:stop]


def read_encoded(folder: Location, spans: Sequence[Span], decoded_bytes: int) -> Iterator[Any]:
    """As `folder.read_many`, but a giant chunk takes no memory beside what it is decoded into."""
    if decoded_bytes <= _GIANT_BYTES or not folder.is_local or not hasattr(mmap, "MADV_DONTNEED"):
        yield from folder.read_many(spans)
        return
    for view in map_many(folder, spans):
        if view is None:
            yield None
        else:
            with _released(view.obj):
                yield view


@contextmanager
def _released(mapping: mmap.mmap) -> Iterator[None]:
    """Hand pages back as a decoder passes them: Dask counts them against the worker's limit."""
    done = threading.Event()

    def release() -> None:
        while not done.wait(_RELEASE_SECONDS):
            mapping.madvise(mmap.MADV_DONTNEED)

    threading.Thread(target=release, daemon=True).start()
    try:
        yield
    finally:
        done.set()
