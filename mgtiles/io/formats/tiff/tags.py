"""What the tags and descriptions of a TIFF file say, and which of them an output keeps."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mgtiles.io.formats.ome_xml import UNITS
from mgtiles.io.formats.resolution import spacing_from_density
from mgtiles.io.metadata.geotiff import to_tags
from mgtiles.io.model import Image
from mgtiles.io.output.dtype_checks import holds, is_packed

Tag = tuple[Any, ...]  # code, type, count, value, and whether only the first page has it

_ASCII, _SHORT, _DOUBLE = 2, 3, 12
_ORIENTATION, _GDAL_METADATA, _GDAL_NODATA = 274, 42112, 42113
_GEOTIFF = {
    "ModelPixelScaleTag": (33550, _DOUBLE),
    "ModelTiepointTag": (33922, _DOUBLE),
    "ModelTransformationTag": (34264, _DOUBLE),
    "GeoKeyDirectoryTag": (34735, _SHORT),
    "GeoDoubleParamsTag": (34736, _DOUBLE),
    "GeoAsciiParamsTag": (34737, _ASCII),
    "RPCCoefficientTag": (50844, _DOUBLE),
}
# Names, dates, position, colorimetry, XMP, copyright, IPTC and ImageJ's own.
_COPIED = (269, 271, 272, 285, 286, 287, 306, 315, 316, 318, 319, 700, 33432, 33723, 50838, 50839)
_IMAGEJ_UNITS = {"micron": "µm", "microns": "µm", "um": "µm", "\\u00B5m": "µm", "sec": "s"}


def read_spacing(tiff: Any, page: Any) -> dict[str, tuple[float, str]]:
    """The pixel size of a file that has no OME-XML."""
    x, y = page.resolution
    if mpp := re.search(r"\bMPP = (\d*\.?\d+)", page.description) if tiff.is_svs else None:
        return dict.fromkeys("YX", (float(mpp[1]), "micrometer"))
    if imagej := tiff.imagej_metadata:
        spacing = {}
        if "unit" in imagej and x > 0 and y > 0:
            unit = _imagej_unit(imagej["unit"])
            depth = (
                abs(float(imagej.get("spacing", 1))),
                _imagej_unit(imagej.get("zunit", imagej["unit"])),
            )
            spacing = {"Z": depth, "Y": (1 / y, unit), "X": (1 / x, unit)}
        if imagej.get("finterval"):
            spacing["T"] = float(imagej["finterval"]), _imagej_unit(imagej.get("tunit", "s"))
        return spacing
    per = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}.get(page.resolutionunit)
    return spacing_from_density(x, y, per) if per and 282 in page.tags else {}


def read_geotiff(page: Any) -> dict[str, Any]:
    geotiff: dict[str, Any] = {}
    for name, (code, kind) in _GEOTIFF.items():
        if tag := page.tags.get(code):  # text is taken raw, as GeoKeys index into it
            raw = kind == _ASCII
            value = tag.astuple()[3].rstrip(b"\0").decode("latin-1") if raw else tag.value
            geotiff[name] = value if raw else np.ravel(value).tolist()
    return geotiff


def read_nodata(page: Any) -> tuple[float, ...]:
    """GDAL's nodata value, if the pixels can have it."""
    text = str(page.tags.valueof(_GDAL_NODATA, "nan")).replace(",", ".").strip()
    try:
        value = int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        return ()
    if page.dtype.kind == "f" and math.isfinite(value):  # the text is rounded, the largest too
        largest = float(np.finfo(page.dtype).max)
        is_largest = math.isclose(abs(value), largest, rel_tol=1e-5)
        with np.errstate(over="ignore"):
            value = math.copysign(largest, value) if is_largest else float(page.dtype.type(value))
    return (value,) if math.isfinite(value) and holds(page.dtype, value) else ()


def read_packing(page: Any) -> tuple[float, float]:
    """GDAL's scale and offset, where all the bands share them."""
    xml = str(page.tags.valueof(_GDAL_METADATA, ""))
    scales, offsets = (
        {float(text) for text in re.findall(rf'role="{role}"[^>]*>([^<]+)<', xml)}
        for role in ("scale", "offset")
    )
    return scales.pop() if len(scales) == 1 else 1.0, offsets.pop() if len(offsets) == 1 else 0.0


def copied_tags(page: Any) -> dict[int, Tag]:
    """The tags that stay true of the denoised image, in the file's byte order."""
    tags = {code: page.tags[code].astuple() for code in _COPIED if code in page.tags}
    if nodata := page.tags.valueof(_GDAL_NODATA):  # NaN too, which an Image need not declare
        tags[_GDAL_NODATA] = _GDAL_NODATA, _ASCII, 0, str(nodata), False
    if xml := page.tags.valueof(_GDAL_METADATA):
        fresh = re.sub(r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>', "", str(xml))
        tags[_GDAL_METADATA] = _text(_GDAL_METADATA, fresh.encode())
    return tags


def image_tags(image: Image, samples: int, copied: Mapping[int, Tag]) -> list[Tag]:
    tags = dict(copied)
    place = image.metadata.georeferencing
    for name, value in (to_tags(place) if place else image.metadata.geotiff).items():
        code, kind = _GEOTIFF[name]
        is_text = kind == _ASCII
        tags[code] = (
            _text(code, value.encode("latin-1"))
            if is_text
            else (code, kind, len(value), value, True)
        )
    if is_packed(image) and _GDAL_METADATA not in tags:
        items = "".join(
            f'<Item name="{role.upper()}" sample="{sample}" role="{role}">{value!r}</Item>'
            for sample in range(samples)
            for role, value in (("scale", image.unit), ("offset", image.metadata.offset))
        )
        tags[_GDAL_METADATA] = _text(
            _GDAL_METADATA, f"<GDALMetadata>{items}</GDALMetadata>".encode()
        )
    if image.nodata:
        value = np.asarray(image.nodata[0]).item()
        is_whole = abs(value) < 1e16 and value == int(value)
        tags[_GDAL_NODATA] = _GDAL_NODATA, _ASCII, 0, repr(int(value) if is_whole else value), False
    if image.metadata.orientation != 1:
        tags[_ORIENTATION] = _ORIENTATION, _SHORT, 1, image.metadata.orientation, False
    return list(tags.values())


def _text(code: int, text: bytes) -> Tag:
    return code, _ASCII, 0, text, True


def _imagej_unit(unit: object) -> str:
    return UNITS.get(_IMAGEJ_UNITS.get(str(unit), str(unit)), "inch" if unit == "inch" else "")
