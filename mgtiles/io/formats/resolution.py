"""Pixel size as a density, which is how TIFF, PNG and JPEG store it."""

from __future__ import annotations

from collections.abc import Mapping

_MICROMETERS = {
    "angstrom": 1e-4,
    "picometer": 1e-6,
    "nanometer": 1e-3,
    "micrometer": 1.0,
    "millimeter": 1e3,
    "centimeter": 1e4,
    "inch": 25400.0,
    "meter": 1e6,
    "kilometer": 1e9,
}


def spacing_from_density(x: float, y: float, per: str) -> dict[str, tuple[float, str]]:
    if not (x > 0 and y > 0):
        return {}
    return {"Y": (_MICROMETERS[per] / y, "micrometer"), "X": (_MICROMETERS[per] / x, "micrometer")}


def density(spacing: Mapping[str, tuple[float, str]], per: str) -> tuple[float, float] | None:
    """Pixels per unit along X and Y, if both are known and fit the formats' 32 bits."""
    sizes = [spacing.get(letter, (0.0, "")) for letter in "XY"]
    if not all(size > 0 and unit in _MICROMETERS for size, unit in sizes):
        return None
    x, y = (_MICROMETERS[per] / (size * _MICROMETERS[unit]) for size, unit in sizes)
    return (x, y) if max(x, y) < 2**31 else None
