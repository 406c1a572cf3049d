"""Describe a TIFF output in the dialect that suits it: OME, ImageJ, Aperio, plain or JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from mgtiles.arrays.raster import rearrange
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats import ome_xml
from mgtiles.io.formats.georeferencing.items import xml_safe
from mgtiles.io.formats.resolution import SYMBOLS
from mgtiles.io.formats.tiff import imagej, tags
from mgtiles.io.formats.tiff.details import Details
from mgtiles.io.formats.tiff.pages import Pages
from mgtiles.io.formats.tiff.vendors import DESCRIPTION
from mgtiles.io.model import Metadata

_CHANNELS = ("channel_names", "channel_colours")
_IMAGEJ_TAG = ("Info", "Labels", "Ranges", "LUTs", "ROI", "Overlays", "Properties")


@dataclass(frozen=True)
class Description:
    dialect: str  # "ome", "imagej", "aperio", "plain" or "json"
    text: str
    kept: Collection[str] = ()  # as in `Target.kept`
    tags: Sequence[tags.Tag] = ()
    resolution: tuple[Any, int] | None = None  # if the dialect has its own use for these tags


@dataclass(frozen=True)
class Output:
    """What is to be described."""

    axes: str
    dtype: np.dtype[Any]
    pages: Pages
    metadata: Metadata
    old: Details


def describe(output: Output, *, demands_ome: bool, wants_imagej: bool) -> Description:
    """The description in the dialect demanded, else the source's, else the first that has room."""
    old, metadata = output.old, output.metadata
    if old.ome and old.is_described and (demands_ome or ome_xml.has_pixel_type(output.dtype)):
        text = old.ome[0].rewritten(old.ome[1], output.dtype, output.pages.count)
        whole = (f"{field}.{ome_xml.HEADER}" for field in ("headers", "extras"))
        return Description("ome", text, ("spacing", "origin", *_CHANNELS, *whole))
    if demands_ome:
        return _new_ome(output)
    if old.dialect == "imagej" and old.is_described:
        return _same_imagej(output)
    if (old.dialect == "imagej" or wants_imagej) and (hyperstack := _new_imagej(output)):
        return hyperstack
    if old.dialect == "svs" and (slide := _aperio(output)):
        return slide
    is_plain = old.dialect in ("generic", "uniform") and output.pages.count == 1
    if is_plain and not old.description.startswith(("{", "ImageJ=", "<?xml")):
        return Description("plain", old.description, [f"headers.{DESCRIPTION}"])
    if _needs_ome(output):
        with suppress(UnsupportedError):
            return _new_ome(output)
    own = {}
    if old.dialect == "shaped" and DESCRIPTION in metadata.headers:
        own = json.loads(metadata.headers[DESCRIPTION])
    letters = "".join(output.axes[axis] for axis in output.pages.axes)
    text = json.dumps(
        own | {"shape": rearrange(output.pages.shape, output.pages.axes), "axes": letters}
    )
    return Description("json", text, [f"headers.{DESCRIPTION}"] * bool(own))


def _needs_ome(output: Output) -> bool:
    metadata, old = output.metadata, output.old
    is_slide = old.has_flat_pyramid and output.pages.count == 1  # which OpenSlide must open
    # OME has no letter for the positions, angles or phases of a microscope's stack.
    is_mislabelled = old.dialect and set(output.axes) - set("TZCYXSIQ")
    if metadata.georeferencing or is_slide or is_mislabelled:
        return False
    has_more = metadata.channel_names or metadata.levels or set(metadata.spacing) - {"Y", "X"}
    return bool(has_more) or old.dialect == "ome"


def _page_letters(output: Output) -> str | None:
    """T, Z or C for each axis along which there are pages, or None if those are too few."""
    free, letters = [letter for letter in "ZT" if letter not in output.axes], ""
    for letter in (output.axes[axis] for axis in reversed(output.pages.leading)):
        if letter not in "TZC" and not free:
            return None
        letters = (letter if letter in "TZC" else free.pop(0)) + letters
    return letters


def _aperio(output: Output) -> Description | None:
    """The source's fields after a new first line, if the output is still one colour slide."""
    pages, spacing = output.pages, output.metadata.spacing
    is_square = spacing.get("X") == spacing.get("Y")
    if (pages.count, pages.shape[-1], output.dtype, is_square) != (1, 3, np.uint8, True):
        return None
    rows, columns = rearrange(pages.shape, pages.order[-3:-1])
    first_line, fields = (
        output.old.description.splitlines()[0],
        output.old.description.split("|")[1:],
    )
    if not output.old.is_described and "X" in spacing:
        fields = [re.sub(r"^MPP = .*", f"MPP = {spacing['X'][0]}", field) for field in fields]
    text = "|".join([f"{first_line.partition('|')[0]}\r\n{columns}x{rows}", *fields])
    return Description("aperio", text, [f"headers.Aperio {DESCRIPTION}"])


def _same_imagej(output: Output) -> Description:
    old, text = output.old, output.old.description
    kept = {"spacing", "origin", *_CHANNELS, *_imagej_kept(old.imagej)}
    if output.dtype != np.int16 and old.imagej.get("c0") == -32768:  # its way to hold a sign
        text = re.sub(r"(?m)^(cf|c0|c1|min|max)=.*\n", "", text)
    return Description("imagej", text, kept, [old.tags[n] for n in tags.IMAGEJ if n in old.tags])


def _new_imagej(output: Output) -> Description | None:
    """A hyperstack's description, if the pages are in ImageJ's order and have its samples."""
    pages, letters = output.pages, _page_letters(output)
    is_rgb = pages.samples == 3 and pages.order[-1] is not None
    if letters is None or not re.fullmatch("T?Z?C?", letters) or not (is_rgb or pages.samples == 1):
        return None
    counts = {
        letter: pages.shape[axis] for letter, axis in zip(letters, pages.leading, strict=True)
    }
    entries = output.old.imagej
    text, density, kept = imagej.new_description(counts, output.metadata, entries)
    in_tag = {key: entries[key] for key in _IMAGEJ_TAG if key in entries}
    kept |= _imagej_kept(entries)
    kept |= {
        field for field, key in zip(_CHANNELS, ("Labels", "LUTs"), strict=True) if key in in_tag
    }
    extra = tifffile.imagej_metadata_tag(in_tag, output.old.byteorder)
    return Description("imagej", text, kept, extra, density and (density, 1))


def _imagej_kept(entries: Collection[str]) -> set[str]:
    kinds = {"headers": imagej.HEADERS, "extras": imagej.EXTRAS}
    return {
        f"{kind}.{names[key]}" for kind, names in kinds.items() for key in names if key in entries
    }


def _new_ome(output: Output) -> Description:
    pages, metadata, letters = output.pages, output.metadata, _page_letters(output)
    ome_xml.pixel_type(output.dtype)
    if letters is None:
        raise UnsupportedError(
            f"OME-TIFF cannot hold the axes {output.axes}, only T, Z, C, Y, X and S: "
            'leave ".ome" out of the name'
        )
    separate, rows, columns, interleaved = rearrange(pages.shape, pages.order[-4:])
    page = {"S": separate} if separate > 1 else {}
    page |= {"Y": rows, "X": columns} | ({"S": interleaved} if interleaved > 1 else {})
    count = pages.shape[pages.leading[letters.index("C")]] if "C" in letters else 1
    signed = [
        int.from_bytes(bytes.fromhex(f"{n}FF"), signed=True) for n in metadata.channel_colours
    ]
    channels: dict[str, list[Any]] = {
        "Name": [xml_safe(name) for name in metadata.channel_names],
        "Color": signed,
    }
    kept = {
        field for field, key in zip(_CHANNELS, channels, strict=True) if len(channels[key]) == count
    }
    xml = tifffile.OmeXml()
    xml.addimage(
        output.dtype,
        (*(pages.shape[axis] for axis in pages.leading), *page.values()),
        (pages.count, separate, 1, rows, columns, interleaved),
        axes=letters + "".join(page),
        Channel={key: values for key, values in channels.items() if len(values) == count},
        CommentAnnotation=[
            {"Namespace": ome_xml.HEADERS_NAMESPACE, "Description": name, "Value": xml_safe(text)}
            for name, text in metadata.headers.items()
        ],
    )
    root = ElementTree.fromstring(xml.tostring())
    kept |= _add_geometry(root.findall("{*}Image/{*}Pixels")[0], metadata)
    return Description("ome", ome_xml.serialized(root), {"headers", *kept})


def _add_geometry(pixels: ElementTree.Element, metadata: Metadata) -> set[str]:
    """Give `pixels` the sizes, and its first plane the position. Return what is kept."""
    kept: set[str] = set()
    position: dict[str, str] = {}
    for letter, (size, unit) in metadata.spacing.items():
        symbol = SYMBOLS.get(unit, None if letter == "T" else "reference frame")
        if symbol and (key := ome_xml.SPACINGS.get(letter)):
            pixels.attrib |= {key: repr(float(size)), f"{key}Unit": symbol}
            kept |= {f"spacing.{letter}", f"origin.{letter}"}
            if metadata.origin.get(letter):
                key = ome_xml.POSITIONS[letter]
                position |= {key: repr(float(metadata.origin[letter])), f"{key}Unit": symbol}
    if position:
        tag = pixels.tag.replace("Pixels", "Plane")
        ElementTree.SubElement(pixels, tag, {"TheZ": "0", "TheT": "0", "TheC": "0", **position})
    return kept
