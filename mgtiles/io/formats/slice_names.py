"""Which files of a folder or a pattern are the slices of one volume, and in which order."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Any

from mgtiles.errors import UnsupportedError
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.zarr_files import is_store

_SUFFIX = re.compile(r"(?i)\.(tiff?|png)$")
_WILDCARD = re.compile(r"[*?]|\[.+\]")
_MOST_LISTED = 5


def holds_slices(location: Location) -> bool:
    """Return whether `location` is a pattern, or a folder with TIFF or PNG files and no store."""
    if is_pattern(location):
        return True
    return not is_store(location) and any(map(_is_slice, location.children()))


def is_pattern(location: Location) -> bool:
    """Return whether the path has wildcards, and is not just a name with a bracket in it."""
    return fixed_folder(location) != location


def matching_files(location: Location) -> tuple[Location, list[str]]:
    """Return the folder above any wildcard, and the paths in it of the TIFF and PNG files."""
    folder = fixed_folder(location)
    paths = [""]
    for part in (location.path[len(folder.path) :].strip("/") or "*").split("/"):
        paths = [
            f"{path}/{name}".lstrip("/")
            for path in paths
            for name in (folder / path).children()
            if not name.startswith(".") and _matches(name, part)
        ]
    return folder, sorted(filter(_is_slice, paths), key=natural_order)


def one_series(names: Sequence[str], location: Location) -> tuple[list[str], list[str]]:
    """Return the `names` that are numbered as one series, and the rest. Refuse several series."""
    by_template: dict[str, list[str]] = {}
    for name in names:
        by_template.setdefault(_template(name), []).append(name)
    numbered = [group for group in by_template.values() if len(group) > 1]
    if len(numbered) > 1:
        patterns = [f'"{_pattern(group)}" ({len(group)} files)' for group in numbered]
        raise UnsupportedError(
            f"{location} holds {len(numbered)} series of slices, {some_of(patterns)}: "
            "pick one with a quoted pattern"
        )
    if not numbered:
        return list(names), []
    (series,) = numbered
    if _counter(series) is None:
        first = _numbers(series[0])
        twin = next((name for name in series[1:] if _numbers(name) == first), None)
        raise UnsupportedError(
            f"{location} holds interleaved series of slices, as no single number counts through "
            f"{some_of([series[0], twin] if twin else series)}: pick one with a quoted pattern, "
            f'such as "{_pattern(series, _longest_field(series))}"'
        )
    taken = set(series)
    return series, [name for name in names if name not in taken]


def gaps(series: Sequence[str]) -> list[tuple[str, str]]:
    """Return the pairs of neighbours between which a number is skipped."""
    counter = _counter(series) if len(set(map(_template, series))) == 1 else None
    steps = [after - before for before, after in pairwise(counter or ())]
    smallest = min(steps, default=0)
    pairs = zip(pairwise(series), steps, strict=False)
    return [pair for pair, step in pairs if step > 1.5 * smallest]


def natural_order(name: str) -> list[Any]:
    """Return a key that sorts 2 before 10, whatever the letter case."""
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)]


def some_of(items: Sequence[str]) -> str:
    """Return the first few `items`, for a message."""
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def fixed_folder(location: Location) -> Location:
    """Return the folder above the first wildcard, or `location` itself if it is no pattern."""
    while _WILDCARD.search(location.path) and not location.exists():
        if not _WILDCARD.search(location.name) and location.parent.exists():
            break
        location = location.parent
    return location


def _matches(name: str, pattern: str) -> bool:
    """Match as a shell does, but take a suffix in any letter case."""
    name, pattern = (_SUFFIX.sub(lambda end: end[0].lower(), text) for text in (name, pattern))
    return fnmatchcase(name, pattern)


def _is_slice(path: str) -> bool:
    return bool(_SUFFIX.search(path)) and not path.startswith(".")


def _template(name: str) -> str:
    return re.sub(r"\d+", "#", name.lower()).replace(".tiff", ".tif")


def _numbers(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]


def _counter(series: Sequence[str]) -> Sequence[int] | None:
    """Return the first number in the names that rises from each file to the next."""
    fields = zip(*map(_numbers, series), strict=True)
    return next((field for field in fields if all(a < b for a, b in pairwise(field))), None)


def _longest_field(series: Sequence[str]) -> int | None:
    counts = [len(set(field)) for field in zip(*map(_numbers, series), strict=True)]
    return counts.index(max(counts)) if counts else None


def _pattern(series: Sequence[str], field: int | None = None) -> str:
    """Return the first name with a star for the number `field`, or for each that varies."""
    parts = re.split(r"(\d+)", series[0])
    for place, values in enumerate(zip(*map(_numbers, series), strict=True)):
        if place == field or (field is None and len(set(values)) > 1):
            parts[2 * place + 1] = "*"
    return "".join(parts)
