"""The files beside an image that GDAL reads with it, in GDAL's order of precedence."""

from __future__ import annotations

import codecs
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from xml.etree import ElementTree

from mgtiles.io.formats.georeferencing.items import Item, band_item
from mgtiles.io.formats.georeferencing.rpc import parse_rpc, rpc_numbers
from mgtiles.io.metadata.georeferencing import Georeferencing
from mgtiles.io.metadata.reading import ignored_if_bad
from mgtiles.io.storage.location import Location

_FIRST_BYTES = 4096  # of a file that is only recognised here
# Files that are not read: the text that they are known by, and what a note calls them.
_UNREAD = {
    "tab": (b"raster", "MapInfo georeferencing"),
    "aux": (b"ehfa_header_tag", "ERDAS georeferencing and metadata"),
    "imd": (b"=", "satellite metadata"),
    "ovr": (b"", "external overviews"),
}
_UNREAD_ELEMENTS = {
    "GeodataXform": "ArcGIS georeferencing",
    "CategoryNames": "category names",
    "GDALRasterAttributeTable": "attribute table",
    "ColorTable": "colour table",
}
_BAND_ELEMENTS = ("Description", "Scale", "Offset", "UnitType", "NoDataValue")


@dataclass(frozen=True)
class Sidecars:
    georeferencing: Georeferencing | None  # the image's own, with what these add or overrule
    items: tuple[Item, ...]  # nodata values among them have the role "nodata"
    mask: Location | None
    unread: tuple[str, ...]


def read_sidecars(image: Location, own: Georeferencing | None, notes: list[str]) -> Sidecars:
    """What the files beside `image` say of it. One that is not valid adds to `notes`."""
    files = _find(image, notes)
    place, items = own or Georeferencing(), []
    unread = [
        f"{phrase} in {files[kind][0]}"
        for kind, (mark, phrase) in _UNREAD.items()
        if kind in files and mark in files[kind][1].lower()
    ]
    for kind in ("world", "prj", "rpc", "pam"):
        if kind not in files:
            continue
        name, data = files[kind]
        with ignored_if_bad(name, notes):
            if kind == "world" and not (place.transform or place.control_points):
                place = replace(place, transform=parse_world_file(_text(data)))
            elif kind == "prj" and not (place.crs or place.geokeys):
                place = replace(place, crs=_wkt(_text(data)))
            elif kind == "rpc":
                place = replace(place, rpc=parse_rpc(_text(data)))
            elif kind == "pam":
                root = ElementTree.fromstring(_text(data).strip())
                place, items = _pam_georeferencing(root, place), list(_pam_items(root))
                unread += [
                    f"{phrase} in {name}"
                    for tag, phrase in _UNREAD_ELEMENTS.items()
                    if root.find(f".//{tag}") is not None
                ]
    return Sidecars(
        place if place != Georeferencing() else None,
        tuple(items),
        image.parent / files["msk"][0] if "msk" in files else None,
        tuple(unread),
    )


def parse_world_file(text: str) -> tuple[float, ...]:
    """The transform that a world file gives. Its last two numbers are the first pixel's centre."""
    words = text.replace("\x1a", "").split()
    if len(words) < 6:
        raise ValueError(f"it has {len(words)} numbers, and a world file has 6")
    a, d, b, e, x, y = (float(word.replace(",", ".")) for word in words[:6])
    if not math.isfinite(a + b + d + e + x + y) or a * e == b * d:
        raise ValueError("its pixels have no area")
    return a, b, x - (a + b) / 2, d, e, y - (d + e) / 2


def _find(image: Location, notes: list[str]) -> dict[str, tuple[str, bytes]]:
    """The name and the contents of the first file of each kind."""
    path = PurePosixPath(image.name)
    stem, suffix = path.stem, path.suffix[1:].lower()
    endings = {
        "world": [(stem, f".{suffix[:1]}{suffix[-1:]}w"), (stem, f".{suffix}w"), (stem, ".wld")],
        "prj": [(stem, ".prj")],
        "rpc": [(stem, ".rpb"), (stem, "_rpc.txt")],
        "pam": [(path.name, ".aux.xml")],
        "msk": [(path.name, ".msk")],
        "ovr": [(path.name, ".ovr")],
        "aux": [(stem, ".aux"), (path.name, ".aux")],
        "tab": [(stem, ".tab")],
        "imd": [(stem, ".imd")],
    }
    kinds = {
        start + spelling: kind
        for kind, names in endings.items()
        for start, ending in names
        for spelling in (ending, ending.upper())
    }
    kinds.pop(image.name, None)
    spans = [
        (name, 0, _FIRST_BYTES if kind in (*_UNREAD, "msk") else None)
        for name, kind in kinds.items()
    ]
    files: dict[str, tuple[str, bytes]] = {}
    try:
        for name, data in zip(kinds, image.parent.read_many(spans), strict=True):
            if data == b"" and image.is_local:
                notes.append(f"ignored {name}, which is empty")
            elif data and not data.lstrip()[:14].lower().startswith((b"<html", b"<!doctype html")):
                files.setdefault(kinds[name], (name, data))
    except PermissionError as error:  # a bucket that may not be listed says so of a missing file
        if image.is_local:
            raise
        notes.append(f"could not look for world files or masks beside it: {error}")
    return files


def _text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _wkt(text: str) -> str:
    text = text.strip()
    if not (text.endswith("]") or text.upper().startswith("EPSG:")):
        raise ValueError(f"the coordinate system {text[:30]!r} is not WKT")
    return text


def _pam_georeferencing(root: ElementTree.Element, place: Georeferencing) -> Georeferencing:
    """`place`, overruled by an .aux.xml file."""
    crs = root.findtext("SRS") or root.findtext(".//GeodataXform/SpatialReference/WKT")
    if numbers := root.findtext("GeoTransform"):
        c, a, b, f, d, e = map(float, numbers.split(","))
        place = replace(place, transform=(a, b, c, d, e, f))
    if points := root.findall("GCPList/GCP"):
        keys = ("Pixel", "Line", "X", "Y", "Z")
        rows = tuple(tuple(float(point.get(key, 0)) for key in keys) for point in points)
        place = replace(place, control_points=rows)
        if not place.transform:
            crs = root.findall("GCPList")[0].get("Projection") or crs
    if camera := _keys(root.find("Metadata[@domain='RPC']")):
        place = replace(place, rpc=rpc_numbers(camera))
    return replace(place, crs=_wkt(crs), geokeys={}) if crs else place


def _pam_items(root: ElementTree.Element) -> Iterator[Item]:
    for owner in (root, *root.iterfind("PAMRasterBand")):
        sample = None if owner is root else int(owner.attrib["band"]) - 1
        for group in owner.iterfind("Metadata"):
            if (domain := group.get("domain", "")) != "RPC":
                yield from (Item(*pair, sample, "", domain) for pair in _keys(group).items())
        for tag in _BAND_ELEMENTS:
            if sample is not None and (text := owner.findtext(tag)):
                yield band_item(tag.lower().removesuffix("value"), sample, text.strip())


def _keys(group: ElementTree.Element | None) -> Mapping[str, str]:
    entries = () if group is None else group.iterfind("MDI")
    return {entry.get("key", ""): entry.text or "" for entry in entries}
