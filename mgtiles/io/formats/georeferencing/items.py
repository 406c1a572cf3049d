"""GDAL's metadata items: each band's name, scale and offset, and free keys and values."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from xml.etree import ElementTree

from mgtiles.io.metadata.masks import MaskedByValues
from mgtiles.io.metadata.reading import merged
from mgtiles.io.model import Image, Metadata

HEADER = "GDAL metadata"
HEADERS_DOMAIN = "headers"  # where an output keeps the headers that its dialect has no place for
BAND_ROLES = ("description", "scale", "offset")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Item:
    name: str
    value: str
    sample: int | None = None  # the band, from 0
    role: str = ""
    domain: str = ""

    @property
    def is_free(self) -> bool:
        """Whether it is true of the denoised image, and no field of `Metadata` holds it."""
        is_parsed = self.role in (*BAND_ROLES, "nodata") or self.domain == HEADERS_DOMAIN
        is_stale = self.name.startswith("STATISTICS_") or self.domain == "IMAGE_STRUCTURE"
        return not (is_parsed or is_stale)


def band_item(role: str, sample: int, value: object) -> Item:
    return Item(role.upper(), str(value), sample, role)


def parse_items(xml: str) -> list[Item]:
    """The items in the text of TIFF's GDAL_METADATA tag. GDAL escapes their values twice."""
    return [
        Item(
            element.get("name", ""),
            html.unescape(element.text or ""),
            int(element.attrib["sample"]) if "sample" in element.attrib else None,
            element.get("role", ""),
            element.get("domain", ""),
        )
        for element in ElementTree.fromstring(xml).iter("Item")
    ]


def items_xml(items: Iterable[Item]) -> str:
    """The inverse of `parse_items`."""
    root = ElementTree.Element("GDALMetadata")
    for item in items:
        given = {"name": item.name, "sample": item.sample, "role": item.role, "domain": item.domain}
        attributes = {key: str(value) for key, value in given.items() if value not in (None, "")}
        text = html.escape(xml_safe(item.value), quote=False)
        ElementTree.SubElement(root, "Item", attributes).text = text
    return ElementTree.tostring(root, "unicode")


def xml_safe(text: str) -> str:
    """`text` without the control characters that XML cannot hold."""
    return _NOT_IN_XML.sub("", text)


def with_items(image: Image, items: Sequence[Item], band_axis: int | None) -> Image:
    """`image` with what the items say of its bands. Of two items, the later one holds."""
    bands = 1 if band_axis is None else image.pixels.shape[band_axis]
    by_role = {(item.role, item.sample): item.value for item in items}
    names = tuple(by_role.get(("description", band), "") for band in range(bands))
    scales = tuple(float(by_role.get(("scale", band), 1)) for band in range(bands))
    offsets = tuple(float(by_role.get(("offset", band), 0)) for band in range(bands))
    if not all(map(math.isfinite, scales + offsets)) or 0 in scales:
        raise ValueError(f"it gives the scales {scales} and the offsets {offsets}")
    headers = {item.name: item.value for item in items if item.domain == HEADERS_DOMAIN}
    found = Metadata(
        channel_names=names if any(names) else (),
        channel_scales=scales if len(set(scales)) > 1 else (),
        channel_offsets=offsets if len(set(offsets)) > 1 else (),
        offset=offsets[0] if len(set(offsets)) == 1 else 0.0,
        headers=headers | {HEADER: "\n".join(_line(item) for item in items if item.is_free)},
    )
    unit = scales[0] if len(set(scales)) == 1 else 1.0
    return replace(image, unit=unit, metadata=merged([image.metadata, found]))


def with_band_nodata(image: Image, items: Sequence[Item], band_axis: int | None) -> Image:
    """`image`, masked by a nodata colour or by nodata values that differ between bands."""
    if band_axis is None:
        return image
    bands = range(image.pixels.shape[band_axis])
    own = {item.sample: float(item.value) for item in items if item.role == "nodata"}
    colour = next((item.value.split() for item in items if item.name == "NODATA_VALUES"), ())
    if len(colour) == len(bands):
        pixels = MaskedByValues(image.pixels, band_axis, tuple(map(float, colour)))
    elif own:
        pixels = MaskedByValues(image.pixels, band_axis, tuple(map(own.get, bands)), together=False)
    else:
        return image
    return replace(image, pixels=pixels, metadata=replace(image.metadata, mask=True))


def _line(item: Item) -> str:
    band = "" if item.sample is None else f"band {item.sample + 1}"
    return f"{' '.join(filter(None, (band, item.domain, item.name)))} = {item.value}"
