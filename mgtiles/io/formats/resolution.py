"""Units of length and time, and pixel size as a density, as TIFF, PNG and JPEG store it."""

from __future__ import annotations

import math
from collections.abc import Mapping

# OME-XML's symbols, and OME-Zarr's names for them.
UNITS = {
    "Å": "angstrom",
    "pm": "picometer",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "km": "kilometer",
    "in": "inch",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
}
SYMBOLS = {name: symbol for symbol, name in UNITS.items()}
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
_SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
}


def converted(value: float, unit: str, to: str) -> float | None:
    """`value` in another unit, or None if the two do not measure the same thing."""
    for sizes in (_MICROMETERS, _SECONDS):
        if unit in sizes and to in sizes:
            return value * sizes[unit] / sizes[to]
    return value if unit == to else None


def sizes(unit: str, **by_axis: float | str | None) -> dict[str, tuple[float, str]]:
    """The spacing along those axes that have a size above zero."""
    numbers = {letter: float(size or 0) for letter, size in by_axis.items()}
    return {letter: (size, unit) for letter, size in numbers.items() if 0 < size < math.inf}


def spacing_from_density(x: float, y: float, per: str) -> dict[str, tuple[float, str]]:
    if not (x > 0 and y > 0):
        return {}
    return sizes("micrometer", Y=_MICROMETERS[per] / y, X=_MICROMETERS[per] / x)


def density(spacing: Mapping[str, tuple[float, str]], per: str) -> tuple[float, float] | None:
    """Pixels per unit along X and Y, if both are known and fit the formats' 32 bits."""
    plane = [spacing.get(letter, (0.0, "")) for letter in "XY"]
    if not all(size > 0 and unit in _MICROMETERS for size, unit in plane):
        return None
    x, y = (_MICROMETERS[per] / (size * _MICROMETERS[unit]) for size, unit in plane)
    return (x, y) if max(x, y) < 2**31 else None
