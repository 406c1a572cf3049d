"""Plan a TIFF output: its pages, its dialect and its tags."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.georeferencing import items as gdal
from mgtiles.io.formats.resolution import density
from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.details import Details
from mgtiles.io.formats.tiff.dialects import Description, Output, describe
from mgtiles.io.formats.tiff.inheritance import inherited
from mgtiles.io.formats.tiff.pages import Pages, natural_sample_axis
from mgtiles.io.formats.tiff.writer import CLASSIC_BYTES, TiffWriter
from mgtiles.io.model import Image, Metadata, Request, Target
from mgtiles.io.output.dtype_checks import is_packed
from mgtiles.io.output.single_file import SingleFileTarget, only_image, tried

_LARGEST_IN_STRIPS = 2**28  # pixels in a plane from another format; ImageJ holds it all in memory
_OPTIONAL = ("photometric", "description", "resolution", "icc_profile", "georeferencing", "items")
_PLANE = ("spacing.X", "spacing.Y")
_PLACE = ("crs", "transform", "rpc")


def plan_target(request: Request) -> Target:
    image, dtype = only_image(request), request.dtypes[0]
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise UnsupportedError(f"mgtiles writes no {dtype} to TIFF: write to a .zarr or a .npy")
    if len(image.nodata) > 1:
        raise UnsupportedError(
            f"TIFF can declare one nodata value, not {image.nodata}: write to a .zarr"
        )
    image, old = inherited(request, image)
    axes, shape, sample_axis = request.axes[0], image.pixels.shape, old.sample_axis
    if old.photometric is None:
        sample_axis = natural_sample_axis(axes, shape, is_map=bool(image.metadata.georeferencing))
    plan = partial(_plan, request, image, old, Pages.of(axes, shape, sample_axis, request.chunks))
    return tried(plan, [*old.tags, *_OPTIONAL], sample_axis, request.location)


def _plan(
    request: Request, image: Image, old: Details, pages: Pages, omitted: Collection[Any]
) -> SingleFileTarget:
    """The target, without those of `_OPTIONAL` and of the source's tags that are `omitted`."""
    axes, dtype, metadata, shape = request.axes[0], request.dtypes[0], image.metadata, pages.shape
    old = replace(old, tags={code: tag for code, tag in old.tags.items() if code not in omitted})
    shapes = tuple(dict.fromkeys([shape, *(_reduced(shape, n, axes) for n in metadata.levels)]))
    has_mask = metadata.mask and pages.count == 1  # more pages would break a stack for its readers
    layout = _layout(request, old, pages, has_levels=len(shapes) > 1)
    output = Output(axes, dtype, pages, metadata, old)
    if "description" in omitted:
        output = replace(output, metadata=Metadata(), old=Details())
    demands_ome = ".ome." in request.location.name.lower()
    description = describe(output, demands_ome=demands_ome, wants_imagej=layout == "block")
    if layout == "block" and description.dialect != "imagej":
        layout = "strips"
    kept = {"nodata", "alpha", "levels", "orientation", *description.kept, *["mask"] * has_mask}
    options = _colour_options(image, old, pages, axes, dtype, omitted, kept)
    resolution = None if "resolution" in omitted else _resolution(image, old, description)
    if resolution and density(metadata.spacing, "centimeter"):
        kept.update(_PLANE)
    writer = TiffWriter(
        pages,
        dtype,
        options,
        description.text,
        [*description.tags, *_tags(image, old, pages, axes, omitted, kept)],
        resolution,
        old.byteorder,
        old.largest_value if dtype == image.pixels.dtype else None,
        layout,
        old.is_compressed and layout != "block",
        _pyramid(description, pages),
    )
    mask = image.pixels if has_mask else None
    return SingleFileTarget(
        "write-tiff", writer, shapes, dtype, pages.unit, image.nodata, kept, mask
    )


def _layout(
    request: Request, old: Details, pages: Pages, *, has_levels: bool
) -> Literal["tiles", "strips", "block"]:
    """Strips, which are all that ImageJ reads, unless there is a reason for tiles."""
    is_tiled = pages.plane_pixels > _LARGEST_IN_STRIPS if old.is_tiled is None else old.is_tiled
    if is_tiled or has_levels or request.chunks is not None:
        return "tiles"
    size = math.prod(pages.shape) * request.dtypes[0].itemsize
    # ImageJ reads no BigTIFF, so a source that was none must not become one.
    is_oversized = size + 512 * pages.count > CLASSIC_BYTES - 2**24 > size // pages.count
    return "block" if is_oversized and not old.is_big else "strips"


def _pyramid(description: Description, pages: Pages) -> Literal["nested", "flat", "aperio"]:
    if description.dialect == "aperio":
        return "aperio"
    return "nested" if description.dialect == "ome" or pages.count > 1 else "flat"


def _reduced(shape: Shape, level: Shape, axes: str) -> Shape:
    """The shape of a level in a TIFF pyramid, which keeps every plane."""
    return tuple(
        b if letter in "YX" else a for letter, a, b in zip(axes, shape, level, strict=True)
    )


def _resolution(image: Image, old: Details, description: Description) -> tuple[Any, int] | None:
    if description.resolution or old.resolution:
        return description.resolution or old.resolution
    per_centimeter = density(image.metadata.spacing, "centimeter")
    is_wanted = description.dialect != "imagej" or "unit" not in old.imagej
    return (per_centimeter, 3) if per_centimeter and is_wanted else None


def _colour_options(
    image: Image,
    old: Details,
    pages: Pages,
    axes: str,
    dtype: np.dtype[Any],
    omitted: Collection[Any],
    kept: set[str],
) -> dict[str, Any]:
    """tifffile's options for what the samples mean. Adds to `kept`."""
    is_rgb = "S" in axes and pages.samples >= 3 and pages.sample_axis == axes.index("S")
    photometric = PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK
    if "photometric" not in omitted:
        if old.photometric is not None:
            photometric = PHOTOMETRIC(old.photometric)
        elif image.metadata.photometric:
            photometric = PHOTOMETRIC[image.metadata.photometric]
        kept |= {"photometric", f"extras.{tags.colour_space(photometric)}"}
    if photometric == PHOTOMETRIC.PALETTE:
        fits = old.colormap is not None and old.colormap.shape[1] == 256**dtype.itemsize
        if fits and dtype.kind == "u":
            kept.add(f"extras.{tags.COLOUR_TABLE}")
        else:
            photometric = PHOTOMETRIC.MINISBLACK
    extra = range(tifffile.TIFF.PHOTOMETRIC_SAMPLES[photometric], pages.samples)
    kinds = tuple(2 if sample in image.alpha else 0 for sample in extra)
    kept |= {"icc_profile"} - set(omitted)
    return {
        "photometric": photometric,
        "extrasamples": (old.extrasamples if len(old.extrasamples) == len(extra) else kinds)
        or None,
        "colormap": old.colormap if photometric == PHOTOMETRIC.PALETTE else None,
        "iccprofile": image.metadata.icc_profile if "icc_profile" in kept else None,
    }


def _tags(
    image: Image, old: Details, pages: Pages, axes: str, omitted: Collection[Any], kept: set[str]
) -> Iterator[tags.Tag]:
    """The tags that no dialect gives. Adds to `kept`."""
    metadata = image.metadata
    for code, tag in old.tags.items():
        if code not in tags.IMAGEJ:
            kept |= {f"{kind}.{tags.tag_name(code)}" for kind in ("headers", "extras")}
            yield tag
    if (place := metadata.georeferencing) and "georeferencing" not in omitted:
        kept |= {f"georeferencing.{part}" for part in _PLACE}
        # A transform says all that the coordinates of a map do, and leaves no room for points.
        as_map = (*_PLANE, "origin.X", "origin.Y")
        kept.update(as_map if place.transform else ["georeferencing.control_points"])
        yield from tags.georeferencing_tags(place)
    if "items" not in omitted and (items := list(_items(image, old, pages, axes, kept))):
        yield tags.GDAL_METADATA, tags.ASCII, 0, gdal.items_xml(items).encode(), True
    if nodata := _nodata_text(image.nodata) or old.nodata_text:
        yield tags.GDAL_NODATA, tags.ASCII, 0, nodata, False
    if metadata.orientation != 1:
        yield tags.ORIENTATION, tags.SHORT, 1, metadata.orientation, False


def _items(
    image: Image, old: Details, pages: Pages, axes: str, kept: set[str]
) -> Iterator[gdal.Item]:
    """GDAL's metadata: of the bands, the source's own, and headers that have no other place."""
    metadata = image.metadata
    channels = axes.find("C" if "C" in axes else "S")
    are_bands = channels not in pages.leading
    by_role: dict[str, Sequence[Any]] = {}
    if is_packed(image):
        by_role = {
            "scale": [image.unit] * pages.samples,
            "offset": [metadata.offset] * pages.samples,
        }
    kept.add("packing")
    fields = ("channel_names", "channel_scales", "channel_offsets")
    for role, field in zip(gdal.BAND_ROLES, fields, strict=True):
        if are_bands and field not in kept and len(getattr(metadata, field)) == pages.samples:
            by_role[role] = getattr(metadata, field)
            kept.add(field)
    for role, values in by_role.items():
        yield from (gdal.band_item(role, *pair) for pair in enumerate(values))
    if old.items:
        kept.add(f"headers.{gdal.HEADER}")
        yield from old.items
    for name, text in metadata.headers.items():
        if not {"headers", f"headers.{name}"} & kept:
            yield gdal.Item(name, text, domain=gdal.HEADERS_DOMAIN)
    kept.add("headers")


def _nodata_text(nodata: tuple[float, ...]) -> str:
    if not nodata:
        return ""
    value = np.asarray(nodata[0]).item()
    is_whole = abs(value) < 1e16 and value == int(value)
    return repr(int(value) if is_whole else value)
