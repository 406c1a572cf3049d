"""Checks of single option values. Each returns the value in its plain Python form."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

from mgtiles.errors import InputError, InputTypeError

# By an axis's name or position: an index, a channel's name, a slice, or a tuple of the first two.
Selection: TypeAlias = Mapping[str | int, int | str | slice | tuple[int | str, ...]]
MAX_STRENGTH = 1e6  # far beyond any use, and far below what overflows float32
_SELECT_EXAMPLE = '{"T": slice(2, 4), "C": 1}'


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    if getattr(value, "shape", None) or value not in (True, False):
        raise InputTypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def real(name: str, value: Any) -> int | float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number, not {value!r}")
    if not isinstance(value, Integral):
        return float(value)
    if abs(int(value)) > sys.float_info.max:
        raise InputError(f"{name} is too large")
    return int(value) if abs(int(value)) < 2**64 else float(value)  # NumPy has no wider integer


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = float(real(name, value))
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")
    return number


def strength(name: str, value: Any) -> float:
    number = positive(name, value)
    if number > MAX_STRENGTH:
        raise InputError(f"{name} must be at most {MAX_STRENGTH:g}, not {value!r}; 1 is usual")
    return number


def whole(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if (least is not None and number < least) or (most is not None and number > most):
        bound = f"{least} or more" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be {bound}, not {number}")
    return number


def several(value: Any) -> list[Any]:
    """Return one value, or a sequence of them, as a list."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    return list(plain) if isinstance(plain, list | tuple | range) else [plain]


def noise_levels(name: str, value: Any) -> tuple[float, ...]:
    """Return one noise level, or one for each channel, among which 0 marks a channel to copy."""
    given = several(value)
    levels = tuple(positive(name, level, or_zero=len(given) > 1) for level in given)
    if not any(levels):
        raise InputError(f"{name} must hold a noise level above 0, not {value!r}")
    return levels


def pixel_type(name: str, value: Any) -> str:
    import numpy as np

    allowed = "an integer or floating-point type such as 'uint16' or 'float32'"
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):
        raise InputTypeError(f"{name} must be {allowed}, not {value!r}") from None
    if dtype.kind not in "iuf":
        raise InputError(f"{name} must be {allowed}, not {dtype}")
    return dtype.name


def axis_letters(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputTypeError(f"{name} must be a string such as 'TCZYX', not {value!r}")
    letters = value.upper()
    if not (letters.isalpha() and len(set(letters)) == len(letters) and {*"YX"} <= {*letters}):
        raise InputError(
            f"{name} must give each axis its own letter, Y and X among them, as in 'TCZYX', "
            f"not {value!r}"
        )
    return letters


def axis(name: str, value: Any) -> int | str:
    """Return an axis's position, or its letter in upper case."""
    if not isinstance(value, str):
        return whole(name, value)
    if len(value) != 1 or not value.isalpha():
        raise InputError(f"{name} must be an axis's letter or its position, not {value!r}")
    return value.upper()


def selection(name: str, value: Any) -> Selection:
    """Return what to take on each axis, from text such as "T=2:4,C=DAPI", a dict or a tuple."""
    if isinstance(value, str):
        value = _parse_selection(value)
    elif isinstance(value, tuple | slice):
        value = dict(enumerate(value if isinstance(value, tuple) else (value,)))
    if not isinstance(value, Mapping):
        raise InputTypeError(f"{name} must be a dict such as {_SELECT_EXAMPLE}, not {value!r}")
    return {
        key if isinstance(key, str) else whole("an axis in select", key): _choice(key, chosen)
        for key, chosen in value.items()
    }


def selection_text(chosen: Selection) -> str:
    """Return a selection as the command takes it, with the axes in alphabetical order."""

    def text(choice: Any) -> str:
        if isinstance(choice, slice):
            parts = ("" if n is None else str(n) for n in (choice.start, choice.stop, choice.step))
            return ":".join(parts).removesuffix(":")
        return ",".join(map(text, choice)) if isinstance(choice, tuple) else str(choice)

    return ",".join(sorted(f"{key}={text(choice)}" for key, choice in chosen.items()))


def _choice(key: Any, value: Any) -> Any:
    name = f"an index in select for {key}"
    if isinstance(value, slice | range):
        ends = [n if n is None else whole(name, n) for n in (value.start, value.stop)]
        step = None if value.step in (None, 1) else whole(f"the step for {key}", value.step, 1)
        return slice(ends[0], ends[1], step)
    items = tuple(item if isinstance(item, str) else whole(name, item) for item in several(value))
    return items if isinstance(value, list | tuple) or getattr(value, "shape", None) else items[0]


def _parse_selection(text: str) -> dict[Any, Any]:
    """Items without an axis go by position, or else add to the axis before: "C=DAPI,GFP"."""
    found: dict[Any, list[Any]] = {}
    key: Any = None
    for position, item in enumerate(text.split(",")):
        name, equals, value = item.partition("=")
        if equals or not isinstance(key, str):
            key = name.strip() if equals else position
            if key in found:
                raise InputError(f"select names {key} twice: for several channels, write C=0,2")
            found[key] = []
        value = (value if equals else item).strip()
        if not value or key == "":
            raise InputError(f"select must be like T=2:4,C=DAPI or ::2,0:512, not {text!r}")
        if ends := re.fullmatch(r"(-?\d+)?:(-?\d+)?(?::(-?\d+)?)?", value):
            found[key].append(slice(*(end and int(end) for end in ends.groups())))
        else:
            found[key].append(int(value) if re.fullmatch(r"-?\d+", value) else value)
    return {key: items[0] if len(items) == 1 else items for key, items in found.items()}
