"""Axis letters from dimension names, and back."""

from __future__ import annotations

from collections.abc import Sequence

_NAMES = {
    "Y": ("y", "lat", "latitude", "row", "rows", "height", "northing", "rlat", "south_north"),
    "X": ("x", "lon", "longitude", "col", "cols", "column", "columns", "width", "easting", "rlon"),
    "S": ("rgb", "rgba", "color", "colour"),
    "C": ("c", "channel", "channels", "ch", "band", "bands", "wavelength"),
    "T": ("t", "time"),
    "Z": ("z", "depth", "level"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names} | {
    "west_east": "X",
    "long": "X",
    "projection_y_coordinate": "Y",
    "projection_x_coordinate": "X",
}
_SPARE_LETTERS = "QIRPABDEFGHJKLMNOUVW"


def axes_from_names(names: Sequence[str]) -> str | None:
    """One letter for each dimension, or None if the names do not say where the plane is."""
    letters = [_LETTERS.get(str(name).lower(), "") for name in names]
    return distinct_letters(letters) if {"Y", "X"} <= set(letters) else None


def distinct_letters(letters: Sequence[str]) -> str:
    """`letters`, with a slice's letter for each one that is blank or comes again later."""
    spare = (letter for letter in _SPARE_LETTERS if letter not in letters)
    return "".join(
        letter if letter and letter not in letters[place + 1 :] else next(spare)
        for place, letter in enumerate(letters)
    )


def names_from_axes(axes: str) -> list[str]:
    return [_NAMES.get(letter, (letter.lower(),))[0] for letter in distinct_letters(axes)]
