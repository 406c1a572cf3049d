"""What the standard tags of a TIFF page say, and which tags an output copies."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from mgtiles.io.formats.resolution import density, spacing_from_density
from mgtiles.io.metadata import geotiff
from mgtiles.io.metadata.georeferencing import Georeferencing
from mgtiles.io.metadata.reading import as_text, ignored_if_bad
from mgtiles.io.model import Metadata
from mgtiles.io.output.dtype_checks import holds

Tag: TypeAlias = tuple[Any, ...]  # code, type, count, value, and whether only page one has it

ASCII, SHORT, DOUBLE = 2, 3, 12
ORIENTATION, GDAL_METADATA, GDAL_NODATA = 274, 42112, 42113
IMAGEJ = (50838, 50839)
COLOUR_TABLE = "colour table"
_GEOTIFF = {
    geotiff.SCALE: (33550, DOUBLE),
    geotiff.TIEPOINTS: (33922, DOUBLE),
    geotiff.MATRIX: (34264, DOUBLE),
    geotiff.KEYS: (34735, SHORT),
    geotiff.DOUBLES: (34736, DOUBLE),
    geotiff.TEXT: (34737, ASCII),
    geotiff.RPC: (50844, DOUBLE),
}
# Copied, as they hold no offsets: names, dates, colorimetry, XMP, copyright and IPTC.
_COPIED = (269, 271, 272, 285, 301, 306, 315, 316, 318, 319, 700, 33432, 33723)
# Likewise, but only true of the whole image: its position, and electron microscopes' headers.
PLACED = (286, 287, 34118, 34119, 34680, 34682, 34683, 51023)
# The tags that say how pixels are stored, and those that other modules read.
_UNDERSTOOD = {
    *(*range(254, 267), 270, *range(273, 285), 288, 289, 292, 293, 296, 297, 305, 317, 320),
    *(*range(322, 331), 332, *range(338, 342), 347, *range(512, 522), *range(529, 533)),
    *(*range(32995, 32999), 34675, 50674, 65420, 65426, 65432, 65433),
    *(GDAL_METADATA, GDAL_NODATA, *IMAGEJ, *(code for code, _ in _GEOTIFF.values())),
}
_XMP = 700
_NAMES = {_XMP: "XMP data", 34412: "LSM header", 34665: "EXIF data", 34853: "GPS data"}
_JPEG = (6, 7, 33007, 34892)  # compressions whose YCbCr tifffile gives as RGB
_AS_STORED = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED, PHOTOMETRIC.YCBCR)
_PER = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}
_COREL_ALPHA = 999  # Corel Draw's spelling of unassociated alpha, which libtiff accepts


def tag_name(code: int) -> str:
    """What a note calls a tag."""
    return _NAMES.get(code) or f"{tifffile.TIFF.TAGS.get(code, str(code))} tag"


def is_rgb(page: Any) -> bool:
    is_converted = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
    is_colour = page.photometric == PHOTOMETRIC.RGB or (is_converted and page.planarconfig == 1)
    return is_colour and page.samplesperpixel >= 3


def read_tags(page: Any, notes: list[str]) -> Iterator[Metadata]:
    """What the tags say, apart from GDAL's and ImageJ's. One that is not valid adds to `notes`."""
    with ignored_if_bad("the resolution tags", notes):
        if 282 in page.tags and page.resolutionunit in _PER:
            x, y = page.resolution
            yield Metadata(spacing=spacing_from_density(x, y, _PER[page.resolutionunit]))
    with ignored_if_bad("the Orientation tag", notes):
        yield Metadata(orientation=int(tifffile.ORIENTATION(page.tags.valueof(ORIENTATION, 1))))
    with ignored_if_bad("the colour profile", notes):
        if page.iccprofile is not None:
            yield Metadata(icc_profile=memoryview(page.iccprofile).tobytes())
    if page.photometric in _AS_STORED and not is_rgb(page):
        yield Metadata(photometric=PHOTOMETRIC(page.photometric).name)
    elif name := colour_space(page.photometric):
        yield Metadata(extras=(name,))
    for tag in page.tags:
        if tag.code not in _UNDERSTOOD:
            with ignored_if_bad(f"the {tag_name(tag.code)}", notes):
                yield _header(tag_name(tag.code), tag.value)


def colour_space(photometric: Any) -> str | None:
    """What a note calls an interpretation that only TIFF has."""
    is_common = photometric in (0, 1, 2, 3, 4, 5, 6)
    return None if is_common else f"colour space {getattr(photometric, 'name', photometric)}"


def _header(name: str, value: Any) -> Metadata:
    if isinstance(value, bytes):
        try:
            value = value.rstrip(b"\0").decode()
        except UnicodeDecodeError:
            return Metadata(extras=(name,))
    return (
        Metadata(extras=(name,))
        if "\0" in (text := as_text(value))
        else Metadata(headers={name: text})
    )


def own_resolution(
    page: Any, spacing: Mapping[str, tuple[float, str]], dialect: str
) -> tuple[Any, int] | None:
    """The page's resolution and its unit, unless they are not valid or `spacing` overrules them."""
    pairs, unit = (page.tags.valueof(282), page.tags.valueof(283)), page.resolutionunit
    is_valid = all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in pairs)
    if not is_valid or unit not in (1, *_PER):
        return None
    wanted = density(spacing, _PER.get(unit, "centimeter"))
    is_true = not wanted or (unit != 1 and np.allclose(wanted, page.resolution, rtol=1e-6, atol=0))
    return (pairs, unit) if is_true or dialect == "imagej" else None


def read_extrasamples(page: Any, notes: list[str]) -> tuple[int, ...]:
    """The kind of each of the last samples: 1 and 2 are alpha. A repair adds to `notes`."""
    given = tuple(page.extrasamples)
    room = page.samplesperpixel - (3 if is_rgb(page) else 1)
    kinds = [2 if n == _COREL_ALPHA else n if n in (0, 1, 2) else 0 for n in given[:room]]
    if tuple(kinds) != given:
        now = ", ".join("alpha" if kind else "not alpha" for kind in kinds) or "no extra sample"
        notes.append(f"repaired the ExtraSamples tag, {given}, which is not valid: took {now}")
    return tuple(map(int, kinds))


def read_georeferencing(page: Any) -> Georeferencing | None:
    found: dict[str, Any] = {}
    for name, (code, kind) in _GEOTIFF.items():
        if (tag := page.tags.get(code)) and kind == ASCII:  # raw, as GeoKeys index into it
            found[name] = tag.astuple()[3].rstrip(b"\0").decode("latin-1")
        elif tag:
            found[name] = np.ravel(tag.value).astype(int if kind == SHORT else float).tolist()
    return geotiff.from_tags(found)


def georeferencing_tags(place: Georeferencing) -> list[Tag]:
    tags = []
    for name, value in geotiff.to_tags(place).items():
        code, kind = _GEOTIFF[name]
        stored = (0, value.encode("latin-1")) if kind == ASCII else (len(value), value)
        tags.append((code, kind, *stored, False))
    return tags


def parse_nodata(text: str, dtype: np.dtype[Any]) -> tuple[float, ...]:
    """The value that GDAL's text for nodata names, if it is finite and the pixels can have it."""
    text = text.replace(",", ".").strip()
    value = int(text) if text.lstrip("-").isdecimal() else float(text)
    if dtype.kind == "f" and math.isfinite(value):  # the text is rounded, the largest too
        largest = float(np.finfo(dtype).max)
        is_largest = math.isclose(abs(value), largest, rel_tol=1e-5)
        with np.errstate(over="ignore"):
            value = math.copysign(largest, value) if is_largest else float(dtype.type(value))
    return (value,) if math.isfinite(value) and holds(dtype, value) else ()


def read_palette(page: Any, *, has_intensities: bool) -> np.ndarray | None:
    """The colour of each index, unless the pixels are intensities with a table for display."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return None
    colours = page.colormap.T.astype(np.int32)
    if colours.ndim != 2 or page.samplesperpixel != 1 or page.dtype.kind not in "ub":
        raise ValueError("its colour table does not fit its pixels")
    if colours.max() > 255:
        is_8_bit = page.bitspersample <= 8 or not (colours % 257).any()
        colours = colours >> 8 if is_8_bit else colours
    is_ramp = np.abs(np.diff(colours[1:-1], axis=0)).max(initial=0) <= max(colours.max() // 8, 1)
    if has_intensities and is_ramp:
        return None
    return colours.astype(np.uint8 if colours.max() <= 255 else np.uint16)


def copied_tags(page: Any) -> dict[int, Tag]:
    """The tags that stay true of the denoised image, in the file's byte order."""
    tags = {}
    for code in (*_COPIED, *PLACED, *IMAGEJ):
        with ignored_if_bad(tag_name(code), []):  # it is then not among those kept
            if code in page.tags and not (code == _XMP and page.is_bif):  # it maps the old tiles
                tags[code] = page.tags[code].astuple()
    return tags
