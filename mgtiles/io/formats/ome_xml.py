"""OME-XML: what it says of an image, and the version of it that describes the output."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mgtiles.errors import UnsupportedError

_TYPES = {"float32": "float", "float64": "double"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)
}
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
_SPACINGS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}


def has_pixel_type(dtype: np.dtype[Any]) -> bool:
    return dtype.name in _TYPES


def pixel_type(dtype: np.dtype[Any]) -> str:
    if not has_pixel_type(dtype):
        raise UnsupportedError(
            f"OME cannot describe {dtype}: choose a dtype of {', '.join(_TYPES)}"
        )
    return _TYPES[dtype.name]


def spacing_attributes(spacing: Mapping[str, tuple[float, str]]) -> dict[str, Any]:
    symbols = {name: symbol for symbol, name in UNITS.items()}
    attributes: dict[str, Any] = {}
    for letter, (size, unit) in spacing.items():
        symbol = symbols.get(unit, None if letter == "T" else "reference frame")
        if letter in _SPACINGS and symbol:
            attributes |= {_SPACINGS[letter]: size, f"{_SPACINGS[letter]}Unit": symbol}
    return attributes


class OmeDocument:
    def __init__(self, xml: str) -> None:
        self.root = ElementTree.fromstring(xml)

    @property
    def metadata_file(self) -> str | None:
        """The file that holds the real metadata, if this one only points to it."""
        pointer = self.root.find("{*}BinaryOnly")
        return None if pointer is None else pointer.get("MetadataFile")

    @property
    def other_files(self) -> list[str]:
        """The names of the files, besides this one, that hold planes."""
        links = self.root.iterfind(".//{*}TiffData/{*}UUID")
        names = {link.get("FileName") for link in links if link.text != self.root.get("UUID")}
        return sorted(name for name in names if name)

    def spacing(self, series: int) -> dict[str, tuple[float, str]]:
        pixels = self._pixels(series)
        return {
            letter: (size, UNITS.get(pixels.get(f"{key}Unit", "s" if letter == "T" else "µm"), ""))
            for letter, key in _SPACINGS.items()
            if (size := float(pixels.get(key) or 0)) > 0
        }

    def channel_names(self, series: int) -> tuple[str, ...]:
        names = [channel.get("Name", "") for channel in self._pixels(series).iterfind("{*}Channel")]
        return tuple(names) if any(names) else ()

    def rewritten(self, series: int, dtype: np.dtype[Any], planes: int) -> str:
        """The XML for one file that holds this series alone, its planes in order."""
        root = ElementTree.fromstring(ElementTree.tostring(self.root))
        kept = _images(root)[series]
        for image in root.findall("{*}Image"):
            if image is not kept:
                root.remove(image)
        for parent in list(root.iter()):
            for reference in parent.findall("{*}ImageRef"):
                if reference.get("ID") != kept.get("ID"):
                    parent.remove(reference)
        root.attrib.pop("UUID", None)  # it named the source
        pixels = kept.findall("{*}Pixels")[0]
        if pixels.get("Type") != pixel_type(dtype):
            pixels.set("Type", pixel_type(dtype))
            pixels.attrib.pop("SignificantBits", None)
        first, *others = pixels.findall("{*}TiffData")
        first.clear()
        first.attrib.update(IFD="0", PlaneCount=str(planes))
        dropped = set(others)
        pixels[:] = [child for child in pixels if child not in dropped]
        # Some readers know OME's elements only without a prefix.
        namespace = root.tag[: root.tag.find("}") + 1]
        for element in root.iter():
            element.tag = element.tag.removeprefix(namespace)
        root.set("xmlns", namespace.strip("{}"))
        return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")

    def _pixels(self, series: int) -> ElementTree.Element:
        return _images(self.root)[series].findall("{*}Pixels")[0]


def _images(root: ElementTree.Element) -> list[ElementTree.Element]:
    """Those that have planes, which are the ones that tifffile counts as series."""
    return [image for image in root.iterfind("{*}Image") if image.findall("{*}Pixels/{*}TiffData")]
