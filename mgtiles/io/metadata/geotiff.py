"""Georeferencing as GeoTIFF's tags, which are given by name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from mgtiles.io.metadata.georeferencing import Georeferencing

SCALE, TIEPOINTS, MATRIX = "ModelPixelScaleTag", "ModelTiepointTag", "ModelTransformationTag"
KEYS, DOUBLES, TEXT = "GeoKeyDirectoryTag", "GeoDoubleParamsTag", "GeoAsciiParamsTag"
RPC = "RPCCoefficientTag"
_TEXT_TAG = 34737
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _CITATION = 1024, 1025, 2048, 3072, 3073
_VERTICAL, _USER_DEFINED, _PIXEL_IS_POINT = 4096, 32767, 2
_WKT_CITATION = "ESRI PE String = "  # GDAL and ArcGIS read the rest of such a citation as WKT
# The authority of the whole system comes last in WKT, after those of its parts.
_EPSG_OF_WKT = re.compile(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\s*\]\s*$')
_COMPOUND = re.compile(
    r'\s*(?:COMPD_CS|COMPOUNDCRS)\["[^"]*",\s*(?P<plane>.*),\s*(?P<height>VERT(?:_CS|CRS)\[.*?'
    r"\]\s*\])(?:,\s*(?:AUTHORITY|ID)\[[^]]*\])?\s*\]\s*$",
    re.DOTALL,
)


def from_tags(tags: Mapping[str, Any]) -> Georeferencing | None:
    """The georeferencing that the tags give, as GDAL reads them, or None if there are none."""
    if not tags:
        return None
    geokeys = {name: tags[name] for name in (KEYS, DOUBLES, TEXT) if name in tags}
    shift = _corner_to_centre(geokeys)
    ties, scale, matrix = (tags.get(name, ()) for name in (TIEPOINTS, SCALE, MATRIX))
    transform: tuple[float, ...] = ()
    if len(scale) >= 2 and all(scale[:2]) and len(ties) >= 6:
        a, e = scale[0], -abs(scale[1])
        transform = a, 0.0, ties[3] - ties[0] * a, 0.0, e, ties[4] - ties[1] * e
    elif len(matrix) == 16:
        transform = tuple(matrix[place] for place in (0, 1, 3, 4, 5, 7))
    points = () if transform else range(0, len(ties) - 5, 6)
    return Georeferencing(
        _crs(geokeys),
        _shifted(transform, -shift),
        tuple((ties[n] + shift, ties[n + 1] + shift, *ties[n + 3 : n + 6]) for n in points),
        tuple(tags[RPC]) if len(tags.get(RPC, ())) == 92 else (),
        geokeys,
    )


def to_tags(place: Georeferencing) -> dict[str, Any]:
    """The tags from which GDAL reads this georeferencing."""
    tags = dict(place.geokeys or _geokeys(place.crs))
    shift = _corner_to_centre(tags)
    if place.transform:
        a, b, c, d, e, f = _shifted(place.transform, shift)
        if b == d == 0 and a > 0 > e:
            tags |= {SCALE: [a, -e, 0.0], TIEPOINTS: [0.0, 0.0, 0.0, c, f, 0.0]}
        else:
            tags[MATRIX] = [a, b, 0.0, c, d, e, 0.0, f, *[0.0] * 7, 1.0]
    elif place.control_points:
        tags[TIEPOINTS] = [
            number
            for column, row, *position in place.control_points
            for number in (column - shift, row - shift, 0.0, *position)
        ]
    if place.rpc:
        tags[RPC] = list(place.rpc)
    return tags


def _short_keys(geokeys: Mapping[str, Any]) -> dict[int, int]:
    """The keys whose value is one number, which the directory itself holds."""
    entries = geokeys.get(KEYS, ())
    starts = range(4, len(entries) - 3, 4)
    return {entries[n]: entries[n + 3] for n in starts if entries[n + 1] == 0}


def _corner_to_centre(geokeys: Mapping[str, Any]) -> float:
    return 0.5 if _short_keys(geokeys).get(_RASTER) == _PIXEL_IS_POINT else 0.0


def _shifted(transform: tuple[float, ...], pixels: float) -> tuple[float, ...]:
    if not transform:
        return ()
    a, b, c, d, e, f = transform
    return a, b, c + (a + b) * pixels, d, e, f + (d + e) * pixels


def _crs(geokeys: Mapping[str, Any]) -> str:
    keys = _short_keys(geokeys)
    code = keys.get(_GEOGRAPHIC if keys.get(_MODEL) == 2 else _PROJECTED, 0)
    if 0 < code < _USER_DEFINED:
        return f"EPSG:{code}"
    return geokeys.get(TEXT, "").partition(_WKT_CITATION)[2].partition("|")[0]


def holds_whole(place: Georeferencing) -> bool:
    """Whether `to_tags` keeps all of the CRS. A height system it keeps only by its EPSG code."""
    return bool(place.geokeys or _codes(place.crs) or not _COMPOUND.match(place.crs))


def _codes(crs: str) -> dict[int, int]:
    """The keys that name `crs` by EPSG codes, or none if a part of it has no code."""
    if parts := _COMPOUND.match(crs):
        plane, height = _codes(parts["plane"]), _EPSG_OF_WKT.search(parts["height"])
        return plane | {_VERTICAL: int(height[1])} if plane and height else {}
    kind = crs.partition("[")[0]
    bare = re.fullmatch(r"EPSG:(\d+)", crs, re.IGNORECASE)
    is_simple = kind in ("PROJCS", "PROJCRS", "GEOGCS", "GEOGCRS")
    found = bare or (_EPSG_OF_WKT.search(crs) if is_simple else None)
    if not found or (code := int(found[1])) >= _USER_DEFINED:
        return {}
    is_geographic = 4000 <= code < 5000 if bare else kind.startswith("GEOG")
    return {_MODEL: 2, _GEOGRAPHIC: code} if is_geographic else {_MODEL: 1, _PROJECTED: code}


def _geokeys(crs: str) -> dict[str, Any]:
    crs = crs.strip()
    if not crs:
        return {}
    if codes := _codes(crs):
        keys = sorted((codes | {_RASTER: 1}).items())
        minor = int(_VERTICAL in codes)  # GDAL reads a height system only from GeoTIFF 1.1
        return {
            KEYS: [1, 1, minor, len(keys), *(n for key, code in keys for n in (key, 0, 1, code))]
        }
    text = f"{_WKT_CITATION}{crs}|".encode().decode("latin-1")  # one character for each byte
    entries = [_MODEL, 0, 1, _USER_DEFINED, _RASTER, 0, 1, 1, _CITATION, _TEXT_TAG, len(text), 0]
    return {KEYS: [1, 1, 0, 3, *entries], TEXT: text}
