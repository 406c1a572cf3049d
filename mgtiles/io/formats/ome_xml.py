"""OME-XML: what it says of an image, and the version of it that describes the output."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.resolution import UNITS, converted
from mgtiles.io.model import Metadata

HEADER = "OME-XML"
HEADERS_NAMESPACE = "mgtiles/header"  # of the annotations that hold another format's headers
SPACINGS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
POSITIONS = {"X": "PositionX", "Y": "PositionY", "Z": "PositionZ", "T": "DeltaT"}
_TYPES = {"float32": "float", "float64": "double"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)
}
_NEWEST_VERSION = "2016-06"
MOST_PLANES = 2**24  # tifffile makes a list of them before it looks at the file


def has_pixel_type(dtype: np.dtype[Any]) -> bool:
    return dtype.name in _TYPES


def pixel_type(dtype: np.dtype[Any]) -> str:
    if not has_pixel_type(dtype):
        raise UnsupportedError(
            f"OME cannot describe {dtype}: choose a dtype of {', '.join(_TYPES)}"
        )
    return _TYPES[dtype.name]


def serialized(root: ElementTree.Element) -> str:
    """The text of a document, which is changed: some readers know OME only without a prefix."""
    namespace = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace.strip("{}"))
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")


class OmeDocument:
    def __init__(self, xml: str) -> None:
        self.root = ElementTree.fromstring(xml)
        # tifffile counts as series only the images that have planes.
        every = self.root.iterfind("{*}Image")
        self.images = [image for image in every if image.findall("{*}Pixels/{*}TiffData")]

    @property
    def unknown_version(self) -> str | None:
        """The version of the schema, if it is not one of those that OME has published."""
        namespace = self.root.tag[1:].rpartition("}")[0]
        version = namespace.rpartition("/")[2]
        is_dated = re.fullmatch(r"20\d\d-\d\d", version) and version <= _NEWEST_VERSION
        return None if is_dated or "/OME/FC/" in namespace or not namespace else version

    @property
    def metadata_file(self) -> str | None:
        """The file that holds the real metadata, if this one only points to it."""
        pointer = self.root.find("{*}BinaryOnly")
        return None if pointer is None else pointer.get("MetadataFile")

    @property
    def other_files(self) -> list[str]:
        """The names of the files, besides this one, that hold planes."""
        names = {
            link.get("FileName") for link in self._links() if link.text != self.root.get("UUID")
        }
        return sorted(name for name in names if name)

    def check_sizes(self) -> None:
        """Raise ValueError if an image's sizes are not counts that a file could hold."""
        for pixels in (image.findall("{*}Pixels")[0] for image in self.images):
            sizes = {axis: pixels.get(f"Size{axis}", "").strip() for axis in "XYZCT"}
            for axis, text in sizes.items():
                if not text.isdecimal() or int(text) < 1:
                    raise ValueError(f"its OME-XML gives Size{axis} as {text!r}, not as a count")
            counts = [math.prod(int(sizes[axis]) for axis in "ZCT")]
            counts += [int(data.get("PlaneCount", 0)) for data in pixels.iterfind("{*}TiffData")]
            if max(counts) > MOST_PLANES:
                raise ValueError(f"its OME-XML declares {max(counts):,} planes in one image")

    def linked_by_name(self, name: str) -> str | None:
        """The XML with file names for UUIDs, if its own would take another file for `name`.

        That happens when one text is pasted into every file of a set, or the UUIDs are blank.
        """
        uuids = {link.get("FileName"): link.text for link in self._links()}
        is_own = self.root.get("UUID") in (None, uuids.get(name))
        if name not in uuids or (is_own and len(set(uuids.values())) == len(uuids)):
            return None
        fixed = copy.deepcopy(self)
        fixed.root.set("UUID", name)
        for link in fixed._links():
            link.text = link.get("FileName", name)
        return serialized(fixed.root)

    def image_at(self, name: str, is_this_file: bool, page: int) -> int | None:
        """The number of the image whose planes begin at this page of the file called `name`."""
        for number, image in enumerate(self.images):
            for data in image.iterfind("{*}Pixels/{*}TiffData"):
                link = data.find("{*}UUID")
                is_own = link is None or link.text == self.root.get("UUID")
                is_named = link is not None and link.get("FileName") == name
                if (is_named or (is_own and is_this_file)) and int(data.get("IFD", 0)) == page:
                    return number
        return None

    def metadata(self, number: int, notes: list[str]) -> Metadata:
        """What it says of one image. A size that is not valid adds to `notes`."""
        pixels = self.images[number].findall("{*}Pixels")[0]
        spacing = {}
        for letter, key in SPACINGS.items():
            size = _number(pixels.get(key) or "0")
            if size > 0:
                unit = pixels.get(f"{key}Unit", "s" if letter == "T" else "µm")
                spacing[letter] = size, UNITS.get(unit, "")
            elif size != 0:
                notes.append(f"ignored the OME-XML's {key}, {pixels.get(key)!r}: it is not a size")
        channels = pixels.findall("{*}Channel")
        names = tuple(channel.get("Name", "") for channel in channels)
        colours = [_number(channel.get("Color", "")) for channel in channels]
        has_colours = all(map(math.isfinite, colours))
        return Metadata(
            spacing=spacing,
            origin=dict(_origin(pixels, spacing)),
            channel_names=names if any(names) else (),
            channel_colours=tuple(f"{int(n) >> 8 & 0xFFFFFF:06X}" for n in colours if has_colours),
            headers=dict(self._headers()) | {HEADER: serialized(self._alone(number))},
        )

    def rewritten(self, number: int, dtype: np.dtype[Any], planes: int) -> str:
        """The XML for one file that holds this image alone, its planes in order."""
        root = self._alone(number)
        pixels = root.findall("{*}Image/{*}Pixels")[0]
        if pixels.get("Type") != pixel_type(dtype):
            pixels.set("Type", pixel_type(dtype))
            pixels.attrib.pop("SignificantBits", None)
        for key in SPACINGS.values():
            if not _number(pixels.get(key, "1")) >= 0:
                del pixels.attrib[key]
        pixels.findall("{*}TiffData")[0].attrib.update(IFD="0", PlaneCount=str(planes))
        return serialized(root)

    def _alone(self, number: int) -> ElementTree.Element:
        """A copy without the other images, and with one empty TiffData."""
        kept = self.images[number]
        root = ElementTree.Element(self.root.tag, self.root.attrib)
        root.attrib.pop("UUID", None)  # it named the source
        others = set(self.root.iterfind("{*}Image")) - {kept}
        root.extend(copy.deepcopy(child) for child in self.root if child not in others)
        for parent in root.findall(".//{*}ImageRef/.."):
            for reference in parent.findall("{*}ImageRef"):
                if reference.get("ID") != kept.get("ID"):
                    parent.remove(reference)
        pixels = root.findall("{*}Image/{*}Pixels")[0]
        first, *later = pixels.findall("{*}TiffData")
        first.clear()
        dropped = set(later)
        pixels[:] = [child for child in pixels if child not in dropped]
        return root

    def _links(self) -> Iterator[ElementTree.Element]:
        yield from self.root.iterfind(".//{*}TiffData/{*}UUID")

    def _headers(self) -> Iterator[tuple[str, str]]:
        for note in self.root.iterfind("{*}StructuredAnnotations/{*}CommentAnnotation"):
            if note.get("Namespace") == HEADERS_NAMESPACE:
                yield note.findtext("{*}Description", ""), note.findtext("{*}Value", "")


def _origin(
    pixels: ElementTree.Element, spacing: Mapping[str, tuple[float, str]]
) -> Iterator[tuple[str, float]]:
    """The position of the first plane, along the axes where it has a unit."""
    plane = pixels.find("{*}Plane[@TheZ='0'][@TheC='0'][@TheT='0']")
    first = {} if plane is None else plane.attrib
    for letter, (_, unit) in spacing.items():
        key = POSITIONS[letter]
        position = _number(first.get(key, ""))
        given = UNITS.get(first.get(f"{key}Unit", "s" if letter == "T" else ""), "")
        if math.isfinite(position) and (value := converted(position, given, unit)):
            yield letter, value


def _number(text: str) -> float:
    """The finite number in `text`, which may have a decimal comma, or else NaN."""
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    return math.nan
