"""Open one series of a TIFF file."""

from __future__ import annotations

import json
import math
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from mgtiles.arrays.axis_names import distinct_letters
from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import check_size, checked_series
from mgtiles.io.formats.ome_xml import OmeDocument
from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.planes import OpenTiff, find_planes, opened
from mgtiles.io.formats.tiff.raster import TiffRaster, page_chunks
from mgtiles.io.metadata import geotiff
from mgtiles.io.model import Image, Metadata, Source
from mgtiles.io.storage.location import Location

RECORD_PREFIX = "mgtiles "  # in the Software tag
_JPEG = (6, 7, 33007, 34892)  # compressions whose YCbCr tifffile gives as RGB
_ALPHA = (1, 2)  # kinds of extra sample
_AS_STORED = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED, PHOTOMETRIC.YCBCR)


@dataclass(frozen=True)
class Storage:
    """How a file lays its pixels out, and what it says of them that only TIFF can keep."""

    byteorder: Any = "<"
    is_compressed: bool = False
    sample_axis: int | None = None
    photometric: int | None = None
    extrasamples: tuple[int, ...] | None = None
    largest_value: int | None = None  # when samples have fewer bits than their type
    resolution: tuple[Any, int] | None = None
    colormap: np.ndarray | None = None
    kind: str = ""  # tifffile's name for the dialect
    description: str = ""
    ome: OmeDocument | None = None
    series: int = 0
    tags: Mapping[int, tags.Tag] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TiffSource(Source):
    parts: tuple[Location, ...]
    axes: str | None  # the file's own, whatever the user says of them
    storage: Storage = field(compare=False, repr=False)

    def files(self) -> Sequence[Location]:
        return self.parts


def open_source(location: Location, *, series: int | None = None) -> TiffSource:
    with opened(location) as source:
        count = len(source.tiff.series)
        if not count:
            raise ValueError("it has no readable page")
        wanted = None if series is None else checked_series(series, count, location)
        return _open_series(source, location, wanted)


def read_record(location: Location) -> Any:
    with opened(location) as source:
        software = source.tiff.pages.first.software
        is_ours = software.startswith(RECORD_PREFIX)
        return json.loads(software.removeprefix(RECORD_PREFIX)) if is_ours else None


def companions(location: Location) -> Sequence[Location]:
    """Every file of the set that `location` belongs to."""
    with opened(location) as source:
        return source.files


def _open_series(source: OpenTiff, location: Location, wanted: int | None) -> TiffSource:
    tiff, number = source.tiff, wanted or 0
    series = tiff.series[number]
    page = series.keyframe
    _check_readable(location, series)
    planes = find_planes(source, series)
    ome = source.ome if series.kind == "ome" else None
    palette = _palette(page, has_intensities=series.kind in ("imagej", "ome"))
    shape, letters = series.shape, series.axes
    if palette is not None:
        shape, letters = (*shape, 3), letters + "S"
    stored = (*page.shaped[:4], 3) if palette is not None else page.shaped
    leading, order = _arrangement(shape, stored)
    nodata = tags.read_nodata(page) if palette is None else ()
    chunks = page_chunks(next(plane for plane in planes if plane))
    check_size(location, shape, chunks, page.dtype)
    raster = TiffRaster(
        location,
        number,
        uuid.uuid4().hex,
        (*leading, *stored),
        page.dtype if palette is None else palette.dtype,
        (*(1 for _ in leading), *chunks[:4], chunks[4] if palette is None else 3),
        nodata[0] if nodata else page.nodata if page.nodata != page.nodata else 0,
        palette,
    )
    raster.run_once(planes)
    is_rgb = palette is not None or _is_rgb(page)
    first_extra = page.samplesperpixel - len(page.extrasamples)
    alpha = [first_extra + n for n, kind in enumerate(page.extrasamples) if kind in _ALPHA]
    axes = _axes(letters, shape, is_colour=is_rgb or bool(alpha))
    unit, offset = tags.read_packing(page)
    metadata = Metadata(
        spacing=(ome.spacing(number) if ome else {}) or tags.read_spacing(tiff, page),
        channel_names=ome.channel_names(number) if ome else (),
        levels=_level_shapes(series, letters, shape),
        offset=offset,
        orientation=int(page.tags.valueof(274, 1)),
        photometric=page.photometric.name
        if page.photometric in _AS_STORED and not is_rgb
        else None,
        geotiff=tags.read_geotiff(page),
        georeferencing=geotiff.from_tags(tags.read_geotiff(page)),
        icc_profile=page.iccprofile,
    )
    alpha = alpha if axes and "S" in axes else []
    image = Image(Rearranged(raster, order), "", axes, tuple(alpha), nodata, unit, metadata)
    samples = [len(leading) + axis for axis in (0, 4) if stored[axis] > 1]
    sample_axis = order.index(samples[0]) if samples else None
    storage = _storage(tiff, series, number, ome, sample_axis, expanded=palette is not None)
    notes = _notes(source, wanted, missing=planes.count(None))
    return TiffSource(location, (image,), notes, parts=source.files, axes=axes, storage=storage)


def _check_readable(location: Location, series: Any) -> None:
    page = series.keyframe
    if page.dtype is None:
        raise UnsupportedError(f"{location} has {page.bitspersample}-bit samples of no known type")
    check_size(location, series.shape, (), page.dtype)
    if 0 in series.shape:
        raise UnsupportedError(f"{location} is empty: its shape is {series.shape}")
    if page.photometric == PHOTOMETRIC.CFA:
        raise UnsupportedError(f"{location} is a raw colour mosaic: demosaic it first")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise UnsupportedError(
            f"{location} uses a compression, {page.compression!r}, with no decoder"
        )


def _is_rgb(page: Any) -> bool:
    converted = page.compression in _JPEG and page.planarconfig == 1
    return page.photometric == PHOTOMETRIC.RGB or (
        page.photometric == PHOTOMETRIC.YCBCR and converted
    )


def _palette(page: Any, *, has_intensities: bool) -> np.ndarray | None:
    """The colour of each index, unless the pixels are intensities with a table for display."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return None
    colours = page.colormap.T.astype(np.int32)
    if colours.max() > 255:
        is_8_bit = page.bitspersample <= 8 or not (colours % 257).any()
        colours = colours >> 8 if is_8_bit else colours
    is_ramp = np.abs(np.diff(colours[1:-1], axis=0)).max(initial=0) <= max(colours.max() // 8, 1)
    if has_intensities and is_ramp:
        return None
    return colours.astype(np.uint8 if colours.max() <= 255 else np.uint16)


def _arrangement(shape: Shape, page: Shape) -> tuple[Shape, tuple[int | None, ...]]:
    """The axes that number the pages, and each axis of `shape` among those and the page's."""
    long = [length for length in shape if length > 1]
    count = len(long) - sum(length > 1 for length in page)
    stored = (*long[:count], *page)
    if count < 0 or [length for length in stored if length > 1] != long:
        raise ValueError(f"its pages of shape {page} do not make up the shape {shape}")
    places = (axis for axis, length in enumerate(stored) if length > 1)
    return tuple(long[:count]), tuple(next(places) if length > 1 else None for length in shape)


def _axes(letters: str, shape: Shape, *, is_colour: bool) -> str | None:
    letters = letters.upper()
    is_guess = letters.endswith("QYX") and shape[-1] <= 4  # tifffile's, for a bare array
    if "Y" not in letters or "X" not in letters or is_guess:
        return None
    if not is_colour:  # the bands of a satellite image, or the inks of a print
        letters = letters.replace("S", "Q" if "C" in letters else "C")
    return distinct_letters(letters)


def _level_shapes(series: Any, letters: str, shape: Shape) -> tuple[Shape, ...]:
    pages = [level.keyframe for level in series.levels[1:]]
    sides = [{"Y": page.imagelength, "X": page.imagewidth} for page in pages]
    shapes = [
        tuple(min(side.get(letter, n), n) for letter, n in zip(letters, shape, strict=True))
        for side in sides
    ]
    return tuple(sorted(shapes, key=math.prod, reverse=True))


def _storage(
    tiff: Any,
    series: Any,
    number: int,
    ome: OmeDocument | None,
    sample_axis: int | None,
    *,
    expanded: bool,
) -> Storage:
    page = series.keyframe
    is_narrow = page.dtype.kind == "u" and page.bitspersample in range(2, page.dtype.itemsize * 8)
    resolution = page.tags.valueof(282), page.tags.valueof(283)
    has_resolution = all(
        isinstance(pair, tuple) and len(pair) == 2 and all(pair) for pair in resolution
    )
    kind = "generic" if expanded and series.kind in ("ome", "imagej") else series.kind
    return Storage(
        byteorder=tiff.byteorder,
        is_compressed=page.compression != 1,
        sample_axis=sample_axis,
        photometric=PHOTOMETRIC.RGB if expanded or _is_rgb(page) else page.photometric,
        extrasamples=page.extrasamples or None,
        largest_value=2**page.bitspersample - 1 if is_narrow and not expanded else None,
        resolution=(resolution, page.resolutionunit) if has_resolution else None,
        colormap=None if expanded else page.colormap,
        kind=kind,
        description=page.description if kind == series.kind and not ome else "",
        ome=ome if kind == "ome" else None,
        series=number,
        tags=tags.copied_tags(page),
    )


def _notes(source: OpenTiff, wanted: int | None, missing: int) -> tuple[str, ...]:
    every, notes = source.tiff.series, []
    if len(every) > 1 and wanted is None:
        shape = " x ".join(map(str, every[0].shape))
        notes.append(
            f"took series 0 of {len(every)} ({every[0].axes}, {shape}); "
            f"--series picks another, from 0 to {len(every) - 1}"
        )
    if missing:
        notes.append(f"{missing} planes that the metadata declares were never written: read as 0")
    else:
        about_series = (text for text in source.complaints if " series " in text)
        notes += dict.fromkeys(re.sub(r"^<.*?> ", "", text) for text in about_series)
    return tuple(notes)
