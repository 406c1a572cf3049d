"""The command's flags: the options of `settings`, and those that only the command has."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mgtiles.settings import Execution, OptionGroup, Settings, Storage
from mgtiles.settings.declaration import number, numbers


@dataclass(frozen=True)
class Flag:
    read: Callable[[str], Any]  # `bool` for a switch
    placeholder: str
    help: str


def flags_of(group: type[OptionGroup]) -> dict[str, Flag]:
    found = {}
    for name, declared in group.options().items():
        kind, text = declared.kind, declared.help.replace('"', "")
        if declared.default is not None and kind.read is not bool:
            text += f" (default: {declared.default})"
        found[name] = Flag(kind.read, kind.placeholder, text)
    return found


def center(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _switch(text: str) -> Flag:
    return Flag(bool, "", text)


FLAGS = {
    **flags_of(Settings),
    **flags_of(Execution),
    **flags_of(Storage),
    "scheduler": Flag(str, "ADDRESS|FILE", "use a running Dask cluster"),
    "json": _switch("print the result as JSON, alone on stdout"),
    "debug": _switch("print the traceback of an error, and that of the worker where it arose"),
    "dry_run": _switch("print tiles, memory, space and time, and write nothing"),
    "format": Flag(str, "SUFFIX", "of the outputs in a folder, such as zarr or ome.tif"),
    "region": Flag(numbers, "Y,X,HEIGHT,WIDTH", "the centre if not given"),
    "strengths": Flag(numbers, "X[,X...]", "a column for each (default: 0.5,1,2)"),
    "presets": Flag(
        lambda text: text.split(","), "fast,best", "a column for each, to compare them"
    ),
    "angles": Flag(str, "FILE", "in degrees, as text or .npy; else the source's, or even over 180"),
    "center": Flag(center, "X|auto", "the detector pixel at the axis; auto for raw counts"),
    "size": Flag(int, "PIXELS", "the side of each slice; the detector's width if not given"),
    "nonnegative": _switch("rule out values below zero, as by default"),
    "flats": Flag(str, "FILE|FOLDER", "frames of the open beam; the source then holds raw counts"),
    "darks": Flag(str, "FILE|FOLDER", "frames with the beam off"),
    "suppress_rings": _switch("remove the detector's stripes; by default, from raw counts only"),
    "mask": Flag(str, "FILE", "non-zero where sampled; else the non-zero samples"),
    "coil_axis": Flag(int, "N", "the position of the coils, which are combined into one image"),
    "maps": Flag(
        str, "FILE", "coil sensitivities, shaped like k-space; else found from its centre"
    ),
    "complex": _switch("write complex values, not their magnitude"),
}
NEGATABLE = ("progress", "nonnegative", "suppress_rings")


def named(*names: str) -> dict[str, Flag]:
    return {name: FLAGS[name] for name in names}


def add_flags(group: Any, flags: Mapping[str, Flag]) -> None:
    for name, flag in flags.items():
        spelling = f"--{name.replace('_', '-')}"
        if flag.read is bool:
            action = argparse.BooleanOptionalAction if name in NEGATABLE else "store_true"
            group.add_argument(spelling, action=action, help=flag.help)
        else:
            group.add_argument(spelling, type=flag.read, metavar=flag.placeholder, help=flag.help)


def respelt(argv: Sequence[str]) -> list[str]:
    """Return `argv` as argparse needs it.

    Users may spell a flag as in Python, and give numbers that are negative or set apart.
    """
    words: list[str] = []
    awaited = None  # the flag that the next word may belong to
    for word in argv:
        read = FLAGS[awaited].read if awaited else None
        if (read in (number, numbers) and _is_numeric(word)) or (
            awaited == "select" and ":" in word
        ):
            words[-1] += f",{word}" if "=" in words[-1] else f"={word}"
            awaited = awaited if read is numbers else None
            continue
        flag, equals, value = word.partition("=")
        name = flag.removeprefix("--").replace("-", "_")
        known = flag.startswith("--") and name in FLAGS
        awaited = name if known and not equals else None
        words.append(flag.replace("_", "-") + equals + value if known else word)
    return words


def _is_numeric(word: str) -> bool:
    try:
        return bool(numbers(word))
    except ValueError:
        return False
