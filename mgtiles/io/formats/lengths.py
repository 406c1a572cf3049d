"""Pixel sizes and positions in the one unit of length that a format has."""

from __future__ import annotations

from mgtiles.io.formats.resolution import _MICROMETERS
from mgtiles.io.model import Metadata


def in_unit(metadata: Metadata, unit: str) -> dict[str, tuple[float, float]]:
    """Return the spacing and the origin in `unit`, of each axis whose own unit is a length."""
    factors = {
        letter: _MICROMETERS[own] / _MICROMETERS[unit]
        for letter, (_, own) in metadata.spacing.items()
        if own in _MICROMETERS
    }
    return {
        letter: (metadata.spacing[letter][0] * factor, metadata.origin.get(letter, 0.0) * factor)
        for letter, factor in factors.items()
    }
