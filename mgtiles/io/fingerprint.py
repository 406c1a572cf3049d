"""Tell whether a source is still what it was when a job began."""

from __future__ import annotations

import hashlib
import json

from mgtiles.arrays.axis_names import axes_from_names, same_plane
from mgtiles.io.model import Image, Source
from mgtiles.io.storage.remote import concurrently


def fingerprint(source: Source, *, axes_given: bool = False) -> dict[str, str]:
    """Return named parts, so that a difference can be named. It reads no pixels."""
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
        "axes": _brief([_axes(image, axes_given) for image in images]),
        "nodata": _brief([image.nodata for image in images]),
        "contents": _digest(repr(stamps)),
    }


def layout_digest(source: Source) -> str:
    """Return a digest of what, beside its pixels and its fingerprint, shapes a source's output."""
    nodes = getattr(getattr(source, "whole", source), "nodes", {})  # of a Zarr store
    documents = {path: (node.document, node.attributes) for path, node in nodes.items()}
    images = [(i.pixels.chunks, i.alpha, i.unit, i.metadata.levels) for i in source.images]
    return _digest(json.dumps([documents, images], sort_keys=True, default=str))


def _axes(image: Image, given: bool) -> str | None:
    """Return the letters that the first release gave, if they led to the same pixels."""
    if not image.inferred_axes:
        return image.axes
    named = axes_from_names(image.metadata.dimensions)
    return named if given or same_plane(named, image.axes, image.pixels.shape) else image.axes


def _brief(values: list[object]) -> str:
    text = ", ".join(map(str, values))
    return text if len(text) <= 80 else _digest(text)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
