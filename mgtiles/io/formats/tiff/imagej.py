"""ImageJ's dialect: its description, and its tag of labels, lookup tables and display ranges."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.io.formats.resolution import SYMBOLS, UNITS, converted, sizes
from mgtiles.io.metadata.reading import as_text
from mgtiles.io.model import Metadata

# What a note calls each entry.
HEADERS = {
    "Info": "ImageJ info",
    "Labels": "ImageJ slice labels",
    "Properties": "ImageJ properties",
}
EXTRAS = {
    "LUTs": "ImageJ lookup tables",
    "Ranges": "ImageJ display ranges",
    "cf": "ImageJ calibration function",
    "ROI": "ImageJ selection",
    "Overlays": "ImageJ overlays",
}
_SPELLINGS = {
    **dict.fromkeys(("micron", "microns", "um", "\\u00B5m", "μm"), "µm"),
    **{"\\u00C5": "Å", "\\u212B": "Å", "sec": "s", "msec": "ms", "inch": "in", "hr": "h"},
}
_WRITTEN_AS = {"µm": "micron", "Å": "\\u00C5", "s": "sec", "in": "inch", "µs": "us"}
_VALUE_KEYS = (
    "mode",
    "loop",
    "fps",
    "min",
    "max",
    "cf",
    "vunit",
    "zeroclip",
    *(f"c{n}" for n in range(9)),
)


def read_imagej(entries: Mapping[str, Any], page: Any, axes: str, shape: Shape) -> Metadata:
    """What ImageJ's entries say of the stack with these axes."""
    spacing: dict[str, tuple[float, str]] = {}
    x, y = page.resolution
    if "unit" in entries and x > 0 and y > 0:
        depth = abs(float(entries.get("spacing", "Z" in axes)))
        for letter, size in (("Z", depth), ("Y", 1 / y), ("X", 1 / x)):
            unit = _unit(entries.get(f"{letter.lower()}unit", entries["unit"]))
            spacing |= sizes(unit, **{letter: size})
    spacing |= sizes(_unit(entries.get("tunit", "s")), T=entries.get("finterval"))
    tables = np.reshape(entries.get("LUTs", ()), (-1, 3, 256))
    return Metadata(
        spacing=spacing,
        origin={  # ImageJ gives the pixel at which the position is 0
            letter: -float(entries[key]) * size
            for letter, (size, _) in spacing.items()
            if entries.get(key := f"{letter.lower()}origin")
        },
        channel_names=_channel_names(entries.get("Labels", ()), axes, shape),
        channel_colours=tuple(bytes(table[:, -1]).hex().upper() for table in tables if "C" in axes),
        headers={name: as_text(entries[key]) for key, name in HEADERS.items() if key in entries},
        extras=tuple(name for key, name in EXTRAS.items() if key in entries),
    )


def new_description(
    counts: Mapping[str, int], metadata: Metadata, old: Mapping[str, Any]
) -> tuple[str, tuple[float, float] | None, set[str]]:
    """The description of a hyperstack, its pixels per unit, and the sizes and origins it keeps.

    `counts` has the lengths of T, Z and C, and `old` the source's entries, if it had any.
    """
    entries: dict[str, Any] = {"ImageJ": "1.11a", "images": np.prod([*counts.values()], dtype=int)}
    names = {"C": "channels", "Z": "slices", "T": "frames"}
    entries |= {name: counts[letter] for letter, name in names.items() if counts.get(letter, 1) > 1}
    if len(entries) > 3 or "channels" in entries:
        entries["hyperstack"] = True
    entries |= {"mode": "grayscale"} if "channels" in entries else {}
    entries |= {key: old[key] for key in _VALUE_KEYS if key in old}
    spacing, kept, resolution = metadata.spacing, set(), None
    if "X" in spacing and "Y" in spacing:
        unit = spacing["X"][1]
        lengths = {a: converted(*spacing[a], unit) for a in "XYZ" if a in spacing}
        if lengths["X"] and lengths["Y"]:
            entries["unit"] = _symbol(unit) if unit else old.get("unit", "pixel")
            entries |= {"spacing": lengths["Z"]} if lengths.get("Z") else {}
            resolution = 1 / lengths["X"], 1 / lengths["Y"]
            for letter in filter(lengths.get, lengths):
                kept |= {f"spacing.{letter}", f"origin.{letter}"}
                if position := metadata.origin.get(letter):
                    entries[f"{letter.lower()}origin"] = -position / spacing[letter][0]
    if "T" in spacing and spacing["T"][1]:
        entries |= {"finterval": spacing["T"][0], "tunit": _symbol(spacing["T"][1])}
        kept.add("spacing.T")
    lines = (
        f"{key}={str(n).lower() if isinstance(n, bool) else n}\n" for key, n in entries.items()
    )
    return "".join(lines), resolution, kept


def selected_entries(
    old: Mapping[str, Any], axes: str, shape: Shape, indices: Any
) -> dict[str, Any]:
    """The entries that are true of a part of the stack, which `indices` gives by axis."""
    entries = {key: value for key, value in old.items() if key not in ("ROI", "Overlays", "Plot")}
    pages = [axis for axis, letter in enumerate(axes) if letter not in "YXS"]
    labels = np.array(entries.pop("Labels", ()), object).ravel()
    if labels.size == np.prod([shape[axis] for axis in pages]):
        labels = labels.reshape([shape[axis] for axis in pages])
        entries["Labels"] = np.ravel(labels[np.ix_(*(indices[axis] for axis in pages))]).tolist()
    for key, each in (("LUTs", (3, 256)), ("Ranges", (2,))):
        values = np.reshape(entries.pop(key, ()), (-1, *each))
        if "C" in axes and len(values) == shape[axes.index("C")]:
            values = values[list(indices[axes.index("C")])]
            entries[key] = list(values) if key == "LUTs" else values.ravel().tolist()
    if len(entries.get("Ranges", ())) == 2:  # where ImageJ looks if there is one channel
        entries["min"], entries["max"] = entries["Ranges"]
    return entries


def _channel_names(labels: Any, axes: str, shape: Shape) -> tuple[str, ...]:
    """The labels, if each channel has its own and keeps it in every slice and frame."""
    pages = {letter: n for letter, n in zip(axes, shape, strict=True) if letter not in "YXS"}
    if "C" not in pages or np.size(labels) != np.prod([*pages.values()]):
        return ()
    firsts = np.reshape([label.partition("\n")[0] for label in labels], [*pages.values()])
    rows = np.moveaxis(firsts, [*pages].index("C"), -1).reshape(-1, pages["C"])
    return tuple(rows[0].tolist()) if (rows == rows[0]).all() and len(set(rows[0])) > 1 else ()


def _unit(spelling: object) -> str:
    return UNITS.get(_SPELLINGS.get(str(spelling), "µs" if spelling == "us" else str(spelling)), "")


def _symbol(unit: str) -> str:
    symbol = SYMBOLS.get(unit, unit)
    return _WRITTEN_AS.get(symbol, symbol)
