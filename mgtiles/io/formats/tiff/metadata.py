"""Gather the metadata of a stack of TIFF pages from every place that has some."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import warn
from mgtiles.io.formats.georeferencing.sidecars import Sidecars
from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.imagej import read_imagej
from mgtiles.io.formats.tiff.opening import OpenTiff
from mgtiles.io.formats.tiff.pixels import StackPixels
from mgtiles.io.formats.tiff.series import Stack, is_overview
from mgtiles.io.formats.tiff.vendors import read_vendor
from mgtiles.io.metadata.reading import ignored_if_bad, merged
from mgtiles.io.model import Metadata


def read_metadata(
    source: OpenTiff, stack: Stack, pixels: StackPixels, sidecars: Sidecars, notes: list[str]
) -> Metadata:
    """All but what GDAL says of the bands. Whatever is not valid adds to `notes`."""
    has_table = stack.series.keyframe.colormap is not None and pixels.palette is None
    own = Metadata(
        georeferencing=sidecars.georeferencing,
        mask=pixels.raster is not pixels.values,
        levels=_level_shapes(source, stack, pixels),
        extras=(*sidecars.unread, *[tags.COLOUR_TABLE] * has_table),
    )
    parts = list(_parts(source, stack, notes))
    # An axis takes its size from the first place that gives one.
    spacing = {letter: size for part in reversed(parts) for letter, size in part.spacing.items()}
    return replace(merged([own, *parts]), spacing=dict(sorted(spacing.items(), key=_in_order)))


def ome_image(source: OpenTiff, stack: Stack) -> int | None:
    """The number of the image in the OME-XML that describes `stack`, if one does."""
    ome, series = source.ome, source.tiff.series
    if ome is None or stack.series.kind not in ("ome", "mmstack"):
        return None
    if len(ome.images) == len(series):
        return next(n for n, other in enumerate(series) if other is stack.series)
    # tifffile skips an image that it cannot read, and joins Micro-Manager's positions.
    file = stack.first.file
    page = stack.first.index if stack.series.kind == "ome" else 0
    return ome.image_at(file.name, file == source.location, page)


def _parts(source: OpenTiff, stack: Stack, notes: list[str]) -> Iterator[Metadata]:
    """What each place says, the most trusted first."""
    tiff, page = source.tiff, stack.series.keyframe
    if source.ome and (version := source.ome.unknown_version):
        notes.append(f"its OME-XML has the unknown version {version}: read as 2016-06")
        warn(f"{source.files[0]}: {notes[-1]}", UserWarning)
    with ignored_if_bad("the OME-XML", notes):
        if source.ome and (number := ome_image(source, stack)) is not None:
            yield source.ome.metadata(number, notes)
        elif tiff.ome_metadata:
            yield Metadata(extras=("OME-XML, which does not fit its pages",))
    yield from read_vendor(tiff, stack, notes)
    with ignored_if_bad("ImageJ's metadata", notes):
        if page.is_imagej and (entries := tiff.imagej_metadata):
            yield read_imagej(entries, page, stack.axes, stack.shape)
    for part in tags.read_tags(page, notes):
        is_calibrated = page.is_imagej and "unit" in (tiff.imagej_metadata or ())
        yield replace(part, spacing={}) if is_calibrated else part


def _in_order(entry: tuple[str, object]) -> int:
    return "TZYX".index(entry[0])


def _level_shapes(source: OpenTiff, stack: Stack, pixels: StackPixels) -> tuple[Shape, ...]:
    odd = [series for series in source.tiff.series if is_overview(series, stack.series)]
    pages = [level.keyframe for series in (stack.series, *odd) for level in series.levels][1:]
    sides = [{"Y": page.imagelength, "X": page.imagewidth} for page in pages]
    lengths = list(zip(pixels.letters, pixels.values.shape, strict=True))
    shapes = {tuple(min(side.get(letter, n), n) for letter, n in lengths) for side in sides}
    return tuple(sorted(shapes, key=math.prod, reverse=True))
