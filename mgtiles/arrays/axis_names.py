"""Axis letters from dimension names, and back."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mgtiles.arrays.axes import resolve_axes
from mgtiles.arrays.boxes import Shape

# Stored fingerprints depend on this table, so new names go in `_WORDS`.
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
# What one word of a longer name may be, as in "valid_time" or "lat_0". Q: any other stack.
_WORDS = {
    "T": "time times date dates day days month year hour frame frames step leadtime timestep",
    "Z": "depth level levels lev plev layer layers altitude alt pressure slice slices zc nz z",
    "C": "band bands channel channels wavelength wavelengths",
    "Q": "member members ensemble realization theta angle angles energy bnds bounds",
    "Y": "y yc ny nj lat lats nlat latitude row rows nrows northing south ydim",
    "X": "x xc nx ni lon lons nlon longitude col cols ncols column columns easting west xdim",
}
_STANDARD_NAMES = {
    "Y": r"(grid_)?latitude|projection_y_\w*coordinate",
    "X": r"(grid_)?longitude|projection_x_\w*coordinate",
    "T": r"time|forecast_(reference_time|period)",
    "Z": r"height\w*|altitude|depth\w*|air_pressure|model_level_number|\w+_(sigma\w*)_coordinate",
    "C": r"\w*(wavelength|sensor_band_identifier)",
    "Q": r"realization",
}
_UNITS = {"Y": r"degrees?_?(north|N)", "X": r"degrees?_?(east|E)", "T": r"\w+ since .*"}
_SPARE_LETTERS = "QIRPABDEFGHJKLMNOUVW"
_PLANE_PREFERENCE = ("", "Z", "Q", "T", "C", "S")  # which axes stand in for a missing Y or X

Coordinates = Mapping[str, Mapping[str, Any]]  # the attributes of each dimension's coordinate


def find_axes(
    names: Sequence[str], shape: Shape, coordinates: Coordinates | None = None
) -> tuple[str | None, tuple[str, ...]]:
    """Return a letter for each dimension, and a note if the plane is a guess.

    The shape decides only among the dimensions that `known_letters` does not know. If that
    is all of them, or the last may be a colour, there are no letters: `resolve_axes` decides.
    """
    if len(names) < 2 or not any(names):
        return None, ()
    letters = known_letters(names, coordinates or {})
    by_shape = resolve_axes(shape, None, None, None)
    is_guess = not {"Y", "X"} <= set(letters) and (len(names) > 2 or any(letters))
    last_three = [letter.strip("YX") for letter in letters[-3:]]
    may_be_colour = by_shape.channel is not None and not letters[-1] and not any(last_three)
    if axes_from_names(names) is None and (
        not any(letters) or (may_be_colour and not {"Y", "X", "C", "S"} & set(letters[:-3]))
    ):
        axes, plane = None, by_shape.plane
    else:
        axes = distinct_letters(_with_plane(letters, shape))
        plane = axes.index("Y"), axes.index("X")
    rows, columns = (names[axis] or f"axis {axis}" for axis in plane)
    note = f"took ({rows}, {columns}) as the image plane: if that is wrong, give axes"
    return axes, (note,) if is_guess else ()


def known_letters(names: Sequence[str], coordinates: Coordinates) -> list[str]:
    """Return each dimension's letter, or "" if neither its coordinate nor its name gives one."""
    ranked = [_ranked_letter(str(name), coordinates.get(name, {})) for name in names]
    letters = [letter for _, letter in ranked]
    for letter in "YXCS":  # of two claims the surer wins, and then the later
        claims = [(rank, axis) for axis, (rank, own) in enumerate(ranked) if own == letter]
        for _, axis in sorted(claims)[:-1]:
            letters[axis] = "Z" if str(names[axis]).lower() == "height" else "Q"
    return letters


def axes_from_names(names: Sequence[str]) -> str | None:
    """Return a letter for each dimension by the commonest names alone, or None without a plane."""
    letters = [_LETTERS.get(str(name).lower(), "") for name in names]
    return distinct_letters(letters) if {"Y", "X"} <= set(letters) else None


def same_plane(first: str | None, second: str | None, shape: Shape) -> bool:
    """Return whether two sets of letters give an array the same plane and the same channels."""
    one, other = (resolve_axes(shape, letters, None, None) for letters in (first, second))
    return (one.plane, one.channel) == (other.plane, other.channel)


def distinct_letters(letters: Sequence[str]) -> str:
    """Return `letters`, with a slice's letter for each one that is blank or comes again later."""
    spare = (letter for letter in _SPARE_LETTERS if letter not in letters)
    return "".join(
        letter if letter and letter not in letters[place + 1 :] else next(spare)
        for place, letter in enumerate(letters)
    )


def names_from_axes(axes: str) -> list[str]:
    """Return a dimension name for each letter."""
    return [_NAMES.get(letter, (letter.lower(),))[0] for letter in distinct_letters(axes)]


def words(text: str) -> list[str]:
    """Return the words of a name in any style, in lower case: "cloudMask_2" has two."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)]


def _ranked_letter(name: str, attributes: Mapping[str, Any]) -> tuple[int, str]:
    """Return how sure a dimension's letter is, and the letter."""
    if (axis := str(attributes.get("axis", "")).upper()) in ("T", "Z", "Y", "X"):
        return 4, axis
    for key, patterns in (("standard_name", _STANDARD_NAMES), ("units", _UNITS)):
        for letter, pattern in patterns.items():
            if re.fullmatch(pattern, str(attributes.get(key, "")).strip()):
                return 4, letter
    if "positive" in attributes:
        return 4, "Z"
    if name.lower() in _LETTERS:
        return 2 if name.lower() == "height" else 3, _LETTERS[name.lower()]
    own = set(words(name))
    return 1, next((letter for letter, known in _WORDS.items() if own & set(known.split())), "")


def _with_plane(letters: list[str], shape: Shape) -> list[str]:
    """Return `letters` with Y and X given, where they lack, to the likeliest other axes."""
    missing = [letter for letter in "YX" if letter not in letters]
    others = [axis for axis, letter in enumerate(letters) if letter not in ("Y", "X")]
    others.sort(key=lambda axis: (_PLANE_PREFERENCE.index(letters[axis]), shape[axis] <= 4, -axis))
    taken = dict(zip(sorted(others[: len(missing)]), missing, strict=True))
    return [taken.get(axis, letter) for axis, letter in enumerate(letters)]
