"""What readers share in gathering metadata from several places in a file."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mgtiles.io.metadata.record import Metadata
from mgtiles.io.storage.location import Location

_LONGEST_HEADER = 2**20  # characters; a longer one would slow every opening of a Zarr output


@contextmanager
def ignored_if_bad(what: str, notes: list[str]) -> Iterator[None]:
    """Turn a failure to parse `what`, which the pixels do not depend on, into a note."""
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:  # parsers of vendors' headers raise every kind
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        notes.append(f"ignored {what}, which is not valid: {reason}")


def merged(parts: Iterable[Metadata]) -> Metadata:
    """Each field from the first part that sets it, with the headers and extras of all."""
    parts, blank = list(parts), Metadata()
    values = {
        field.name: value
        for part in reversed(parts)
        for field in fields(Metadata)
        if (value := getattr(part, field.name)) != getattr(blank, field.name)
    }
    headers = {name: text for part in parts for name, text in part.headers.items() if text}
    too_long = [name for name, text in headers.items() if len(text) > _LONGEST_HEADER]
    values["headers"] = {name: text for name, text in headers.items() if name not in too_long}
    values["extras"] = (*dict.fromkeys(name for part in parts for name in part.extras), *too_long)
    return replace(blank, **values)


def corrected_parts(
    files: Sequence[Location], mask: Location | None, *, was_misread: bool
) -> tuple[Location, ...]:
    """The files of a source, and one more if version 0.1 gave it other pixels or missed a mask.

    That changes its fingerprint, so that no job mixes that version's tiles with right ones.
    """
    return (*files, mask or files[0]) if was_misread else tuple(files)


def as_text(value: Any) -> str:
    """A parsed header as text: itself if it is text, and else JSON."""
    return value if isinstance(value, str) else json.dumps(value, default=_plain, skipkeys=True)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
