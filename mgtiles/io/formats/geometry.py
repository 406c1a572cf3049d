"""An image's axes, pixel sizes and position, for a format that lays them out in its own way."""

from __future__ import annotations

from mgtiles.io.formats.resolution import converted
from mgtiles.io.model import Image, Metadata


def stored_axes(image: Image, axes: str) -> str:
    """Return the axes to store an image by, that was denoised by `axes`.

    These are the source's own if the user chose another plane, as its geometry speaks of them.
    """
    own, metadata = image.axes or axes, image.metadata
    has_geometry = metadata.spacing or metadata.origin or metadata.affine or metadata.georeferencing
    is_moved = any(own.find(letter) != axes.find(letter) for letter in "YX")
    return own if has_geometry and is_moved else axes


def in_unit(metadata: Metadata, unit: str) -> dict[str, tuple[float, float]]:
    """Return the spacing and the origin in `unit`, of each of X, Y and Z that has a length."""
    return {
        letter: (size * factor, metadata.origin.get(letter, 0.0) * factor)
        for letter, (size, own) in metadata.spacing.items()
        if letter in "XYZ" and (factor := converted(1.0, own, unit))
    }
