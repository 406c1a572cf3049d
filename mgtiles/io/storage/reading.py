"""Tell a file that was never written from one out of reach, and damage from a bad reply."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from mgtiles.io.damage import damaged, vanished
from mgtiles.io.storage.location import Location, Span
from mgtiles.io.storage.remote import RemotePath, concurrently

T = TypeVar("T")

_REREAD_PAUSES = (0.0, 0.5)  # seconds
_REMOTE_BATCH = 64


def confirm_missing(
    folder: Location, witness: str, spans: Sequence[Span], contents: Iterable[Any]
) -> Iterator[Any]:
    """Yield `contents`, the replies to `spans`, with None only for a file that is truly missing.

    That is one which is still missing after the file `witness` has shown that `folder` is there.
    A folder that went away and came back between two looks therefore does no harm.
    """
    replies = zip(spans, contents, strict=True)
    while batch := list(islice(replies, 1 if folder.is_local else _REMOTE_BATCH)):
        missing = [span for span, data in batch if data is None]
        again = folder.read_many([(witness, 0, None), *missing])
        if missing and next(again) is None:
            raise vanished(folder)
        yield from (next(again) if data is None else data for _, data in batch)


def verified(folder: Location, names: Sequence[str]) -> Iterator[bytes | None]:
    """Yield whole files, or None. No decoder will see them, so a web server's are checked here."""
    if folder.is_writable or not isinstance(folder, RemotePath):
        yield from folder.read_many([(name, 0, None) for name in names])
        return

    def read(name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return (folder / name).read_bytes(verify=True)
        return None

    for first in range(0, len(names), _REMOTE_BATCH):
        yield from concurrently(read, names[first : first + _REMOTE_BATCH])


def decoded(folder: Location, span: Span, data: Any, decode: Callable[[Any], T], kind: str) -> T:
    """Return `decode(data)`, where `data` was read from `span`. `kind` is what an error calls it.

    A server is asked again before a file is called damaged, since its reply may have been cut.
    """
    name, start, stop = span
    pauses = [] if folder.is_local else list(_REREAD_PAUSES)
    while True:
        try:
            return decode(data)
        except MemoryError:
            raise
        except Exception as error:
            if not pauses:
                raise damaged(f"the {kind} {folder / name}", error) from error
        time.sleep(pauses.pop(0))
        data = (folder / name).read_bytes(start, stop, verify=True)
