"""Tell whether a source is still what it was when a job began."""

from __future__ import annotations

import hashlib

from mgtiles.io.model import Source
from mgtiles.io.storage.remote import concurrently


def fingerprint(source: Source) -> dict[str, str]:
    """Named parts, so that a difference can be named. It reads no pixels."""
    files = source.files()
    if source.location.is_local:
        stamps = [file.stamp() for file in files]
    else:
        stamps = concurrently(lambda file: file.stamp(), files)
    images = source.images
    return {
        "images": _brief([image.name for image in images]),
        "shape": _brief([image.pixels.shape for image in images]),
        "dtype": _brief([image.pixels.dtype for image in images]),
        "axes": _brief([image.axes for image in images]),
        "nodata": _brief([image.nodata for image in images]),
        "contents": _digest(repr(stamps)),
    }


def _brief(values: list[object]) -> str:
    text = ", ".join(map(str, values))
    return text if len(text) <= 80 else _digest(text)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
