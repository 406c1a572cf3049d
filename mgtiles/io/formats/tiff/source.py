"""Open a TIFF file as one image."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from mgtiles.arrays.axis_names import distinct_letters
from mgtiles.formatting import counted
from mgtiles.io.formats.georeferencing.items import Item, parse_items, with_band_nodata, with_items
from mgtiles.io.formats.georeferencing.sidecars import Sidecars, read_sidecars
from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.details import Details
from mgtiles.io.formats.tiff.metadata import ome_image, read_metadata
from mgtiles.io.formats.tiff.opening import OpenTiff, opened
from mgtiles.io.formats.tiff.pixels import StackPixels
from mgtiles.io.formats.tiff.series import Stack, choose_stack
from mgtiles.io.metadata.masks import MaskedByValues
from mgtiles.io.metadata.reading import corrected_parts, ignored_if_bad
from mgtiles.io.model import Image, Metadata, Source
from mgtiles.io.storage.location import Location

RECORD_PREFIX = "mgtiles "  # in the Software tag


@dataclass(frozen=True, kw_only=True)
class TiffSource(Source):
    parts: tuple[Location, ...]
    details: Details = field(compare=False, repr=False)

    def files(self) -> Sequence[Location]:
        return self.parts


def open_source(location: Location, *, series: int | str | None = None) -> TiffSource:
    """Read the headers of series number `series`, of "all", or of the one that the file holds."""
    with opened(location) as source:
        stack = choose_stack(source, series)
        notes = list(stack.notes)
        page = stack.series.keyframe
        page.parent.filehandle.open()  # if it is another file of the set, for its tags
        place = None
        with ignored_if_bad("the GeoTIFF tags", notes):
            place = tags.read_georeferencing(page)
        sidecars = read_sidecars(location, place, notes)
        bands = _gdal_bands(page, sidecars, notes)
        pixels = StackPixels(source, stack, series, bands.nodata, sidecars.mask)
        extrasamples = tags.read_extrasamples(page, notes)
        metadata = read_metadata(source, stack, pixels, sidecars, notes)
        image = _image(page, pixels, extrasamples, metadata)
        if pixels.palette is None:
            image = replace(image, nodata=bands.nodata)
            with ignored_if_bad("GDAL's metadata of its bands", notes):
                image = with_items(image, bands.items, pixels.sample_axis)
                image = with_band_nodata(image, bands.items, pixels.sample_axis)
        details = _details(source, stack, pixels, metadata, bands, extrasamples)
        notes += _absence_notes(source, stack, has_nodata=bool(bands.nodata or bands.not_finite))
        took_other = series is None and stack.series is not source.tiff.series[0]
        was_misread = took_other or pixels.has_holes or image.pixels is not pixels.values
        parts = corrected_parts(source.files, sidecars.mask, was_misread=was_misread)
        return TiffSource(location, (image,), tuple(notes), parts=parts, details=details)


def read_record(location: Location) -> Any:
    with opened(location) as source:
        software = source.tiff.pages.first.software
        is_ours = software.startswith(RECORD_PREFIX)
        return json.loads(software.removeprefix(RECORD_PREFIX)) if is_ours else None


def companions(location: Location) -> Sequence[Location]:
    """Every file of the set that `location` belongs to."""
    with opened(location) as source:
        return source.files


@dataclass(frozen=True)
class _Bands:
    items: tuple[Item, ...]  # from the file, and then from beside it
    nodata: tuple[float, ...] = ()  # the value that all bands share
    not_finite: str = ""  # that value's text instead, if it is NaN or infinite


def _gdal_bands(page: Any, sidecars: Sidecars, notes: list[str]) -> _Bands:
    items, text = sidecars.items, str(page.tags.valueof(tags.GDAL_NODATA, ""))
    beside = [item.value for item in items if item.role == "nodata"]
    if beside and beside == beside[:1] * page.samplesperpixel:
        items, text = tuple(item for item in items if item.role != "nodata"), beside[0]
    with ignored_if_bad("GDAL's metadata", notes):
        items = (*parse_items(page.tags.valueof(tags.GDAL_METADATA) or "<GDALMetadata/>"), *items)
    with ignored_if_bad("the nodata value", notes):
        not_finite = text if text.strip().lower().lstrip("+-") in ("nan", "inf") else ""
        return _Bands(items, tags.parse_nodata(text or "nan", page.dtype), not_finite)
    return _Bands(items)


def _image(
    page: Any, pixels: StackPixels, extrasamples: Sequence[int], metadata: Metadata
) -> Image:
    raster = pixels.raster
    first_extra = page.samplesperpixel - len(extrasamples)
    alpha = tuple(first_extra + n for n, kind in enumerate(extrasamples) if kind)
    is_colour = pixels.palette is not None or tags.is_rgb(page) or bool(alpha)
    axes = _axes(pixels.letters, raster.shape[-1], is_colour=is_colour)
    alpha = alpha if axes and "S" in axes else ()
    if alpha and metadata.georeferencing and pixels.sample_axis is not None:
        # On a map, alpha marks where there is no data.
        key = tuple(0 if n == alpha[-1] else None for n in range(page.samplesperpixel))
        raster = MaskedByValues(raster, pixels.sample_axis, key)
    return Image(raster, axes=axes, alpha=alpha, metadata=metadata)


def _axes(letters: str, last_length: int, *, is_colour: bool) -> str | None:
    letters = letters.upper()
    is_guess = letters.endswith("QYX") and last_length <= 4  # tifffile's, for a bare array
    if "Y" not in letters or "X" not in letters or is_guess:
        return None
    if not is_colour:  # the bands of a satellite image, or the inks of a print
        letters = letters.replace("S", "Q" if "C" in letters else "C")
    return distinct_letters(letters)


def _details(
    source: OpenTiff,
    stack: Stack,
    pixels: StackPixels,
    metadata: Metadata,
    bands: _Bands,
    extrasamples: tuple[int, ...],
) -> Details:
    tiff, page, is_expanded = source.tiff, stack.series.keyframe, pixels.palette is not None
    is_narrow = page.dtype.kind == "u" and page.bitspersample in range(2, page.dtype.itemsize * 8)
    number = ome_image(source, stack) if stack.series.kind == "ome" else None
    colours = PHOTOMETRIC.MINISBLACK if page.photometric == PHOTOMETRIC.RGB else page.photometric
    return Details(
        byteorder=tiff.byteorder,
        is_compressed=page.compression != 1,
        is_tiled=page.is_tiled,
        is_big=tiff.is_bigtiff,
        has_flat_pyramid=bool(metadata.levels) and not page.subifds,
        sample_axis=pixels.sample_axis,
        photometric=PHOTOMETRIC.RGB if is_expanded or tags.is_rgb(page) else colours,
        extrasamples=extrasamples,
        largest_value=2**page.bitspersample - 1 if is_narrow and not is_expanded else None,
        resolution=tags.own_resolution(page, metadata.spacing, stack.series.kind),
        colormap=None if is_expanded else page.colormap,
        dialect=stack.series.kind,
        description="" if page.is_ome else page.description,
        is_described=stack.is_one_series and not is_expanded,
        ome=(source.ome, number) if source.ome and number is not None else None,
        imagej=tiff.imagej_metadata if stack.series.kind == "imagej" else {},
        tags=tags.copied_tags(page),
        items=tuple(item for item in bands.items if item.is_free),
        nodata_text=bands.not_finite,
    )


def _absence_notes(source: OpenTiff, stack: Stack, *, has_nodata: bool) -> list[str]:
    """Notes on the pixels that the file leaves out, or else on what tifffile made of its pages."""
    notes = []
    encoded = (plane for plane in stack.planes if plane and not plane.is_raw)
    left_out = sum(int(np.sum((plane.offsets == 0) | (plane.lengths == 0))) for plane in encoded)
    if left_out and not has_nodata:
        kind = "tile" if stack.series.keyframe.is_tiled else "strip"
        notes.append(f"the file leaves out {counted(left_out, kind)} and has no nodata: read as 0")
    if missing := stack.planes.count(None):
        return [
            *notes,
            f"{missing} planes that the metadata declares were never written: read as 0",
        ]
    about_series = (text for text in source.complaints if " series " in text)
    return [*notes, *dict.fromkeys(re.sub(r"^<.*?> ", "", text) for text in about_series)]
