"""What a PNG or JPEG says besides its pixels, in the file and beside it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from PIL import ExifTags
from PIL.Image import Exif

from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.georeferencing.items import with_band_nodata, with_items
from mgtiles.io.formats.georeferencing.sidecars import Sidecars
from mgtiles.io.formats.resolution import spacing_from_density
from mgtiles.io.metadata.masks import MaskedByFlags
from mgtiles.io.metadata.reading import as_text, ignored_if_bad, merged
from mgtiles.io.model import Image, Metadata
from mgtiles.io.output.dtype_checks import holds

RECORD_KEY = "mgtiles"
EXIF, XMP, COMMENT, GAMMA = "EXIF data", "XMP data", "comment", "gamma and chromaticities"
_NOT_TEXT = (RECORD_KEY, "XML:com.adobe.xmp", "Raw profile type exif")


def text_chunks(info: Mapping[Any, Any]) -> dict[str, str]:
    """The text of a PNG by keyword, without the record and what holds an orientation."""
    texts = {key: text for key, text in info.items() if isinstance(text, str)}
    return {key: text for key, text in texts.items() if key not in _NOT_TEXT}


def read_metadata(picture: Any, exif: Exif, *, is_turned: bool, notes: list[str]) -> Metadata:
    """What the file itself says. Whatever is not valid adds to `notes`."""
    info = picture.info
    headers = {f"text {key!r}": str(text) for key, text in text_chunks(info).items()}
    for name, key in ((XMP, "xmp"), (COMMENT, "comment")):
        if isinstance(info.get(key), bytes) and not info[key].startswith(RECORD_KEY.encode()):
            headers[name] = info[key].decode(errors="replace").replace("\0", "")
    parts = [
        Metadata(
            photometric="SEPARATED" if picture.mode == "CMYK" else None,
            icc_profile=info.get("icc_profile"),
            headers=headers,
            extras=(GAMMA,) if "srgb" not in info and {"gamma", "chromaticity"} & set(info) else (),
        )
    ]
    with ignored_if_bad("the density", notes):
        x, y = map(float, info.get("dpi", (0, 0))[:: -1 if is_turned else 1])
        parts.append(Metadata(spacing=spacing_from_density(x, y, "inch")))
    with ignored_if_bad("the EXIF data", notes):
        parts.append(Metadata(headers={EXIF: _exif_text(exif)}))
    return merged(parts)


def with_sidecars(image: Image, sidecars: Sidecars, *, is_upright: bool, notes: list[str]) -> Image:
    """`image` with what GDAL's files say of it, which count the rows as they are stored."""
    place, unread = sidecars.georeferencing, sidecars.unread
    rows, columns, samples, *_ = *image.pixels.shape, 1
    if place and not is_upright:
        place, unread = None, (*unread, "georeferencing, which is of the picture before turning")
    found = Metadata(georeferencing=place, extras=unread)
    image = replace(image, metadata=merged([image.metadata, found]))
    band_axis = 2 if samples > 1 else None
    with ignored_if_bad("GDAL's metadata of its bands", notes):
        image = with_items(image, sidecars.items, band_axis)
        nodata = [float(item.value) for item in sidecars.items if item.role == "nodata"]
        if nodata and nodata == nodata[:1] * samples and holds(image.pixels.dtype, nodata[0]):
            image = replace(image, nodata=(int(nodata[0]),))
        else:
            image = with_band_nodata(image, sidecars.items, band_axis)
    if sidecars.mask and not is_upright:
        raise UnsupportedError(f"{sidecars.mask} masks a picture that EXIF turns: remove one")
    if sidecars.mask:
        from mgtiles.io.formats.tiff.masks import external_mask  # tifffile is slow to import

        image = with_mask(image, external_mask(sidecars.mask, rows, columns, samples))
    return image


def with_mask(image: Image, flags: Raster) -> Image:
    """`image`, masked by flags on the axes rows, columns and samples."""
    pixels = MaskedByFlags(image.pixels, Rearranged(flags, (0, 1, 2)[: len(image.pixels.shape)]))
    return replace(image, pixels=pixels, metadata=replace(image.metadata, mask=True))


def _exif_text(exif: Exif) -> str:
    pointers = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
    tags = {code: value for code, value in exif.items() if code not in pointers}
    tags |= exif.get_ifd(ExifTags.IFD.Exif)
    named = {ExifTags.TAGS.get(code, code): value for code, value in tags.items()}
    for code, value in exif.get_ifd(ExifTags.IFD.GPSInfo).items():
        named[ExifTags.GPSTAGS.get(code, code)] = value
    named.pop("MakerNote", None)  # binary, and long
    return as_text(named) if named else ""
