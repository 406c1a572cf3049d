"""Plan a TIFF output: its pages, its dialect and its tags."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.tiff.details import Details
from mgtiles.io.formats.tiff.dialects import Description, Output, describe
from mgtiles.io.formats.tiff.inheritance import demands_ome, inherited
from mgtiles.io.formats.tiff.output_tags import OPTIONAL, OutputTags
from mgtiles.io.formats.tiff.pages import Pages, natural_sample_axis
from mgtiles.io.formats.tiff.writer import CLASSIC_BYTES, TiffWriter
from mgtiles.io.model import Image, Metadata, Request, Target
from mgtiles.io.output.single_file import SingleFileTarget, only_image, tried
from mgtiles.io.storage.location import Location

_LARGEST_IN_STRIPS = 2**28  # pixels in a plane from another format; ImageJ holds it all in memory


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
    target = tried(plan, [*old.tags, *OPTIONAL], sample_axis, request.location)
    return replace(target, notes=_old_side_files(request.location))


def _old_side_files(target: Location) -> tuple[str, ...]:
    names = [target.name + ending for ending in (".aux.xml", ".msk", ".ovr") if target.is_local]
    old = [name for name in names if (target.parent / name).exists()]
    return tuple(f"GDAL will apply {name} to the output: delete it if it is old" for name in old)


def _plan(
    request: Request, image: Image, old: Details, pages: Pages, omitted: Collection[Any]
) -> SingleFileTarget:
    """The target, without those of `OPTIONAL` and of the source's tags that are `omitted`."""
    axes, dtype, metadata, shape = request.axes[0], request.dtypes[0], image.metadata, pages.shape
    old = replace(old, tags={code: tag for code, tag in old.tags.items() if code not in omitted})
    shapes = tuple(dict.fromkeys([shape, *(_reduced(shape, n, axes) for n in metadata.levels)]))
    layout = _layout(request, image, old, pages, has_levels=len(shapes) > 1)
    output = Output(axes, dtype, pages, metadata, old)
    bare = Output(axes, dtype, pages, Metadata(), Details())
    description = describe(
        bare if "description" in omitted else output,
        demands_ome=demands_ome(request),
        wants_imagej=layout == "block",
    )
    if layout == "block" and description.dialect != "imagej":
        layout = "strips"
    tags = OutputTags(image, output, description, omitted)
    writer = TiffWriter(
        pages,
        dtype,
        tags.options,
        description.text,
        tags.extra,
        tags.resolution,
        old.byteorder,
        old.largest_value if dtype == image.pixels.dtype else None,
        layout,
        old.is_compressed and layout != "block",
        _pyramid(description, pages),
    )
    target = SingleFileTarget(
        "write-tiff", writer, shapes, dtype, pages.unit, image.nodata, tags.kept | {"levels"}
    )
    if metadata.mask and pages.count == 1:  # pages of masks would break a stack for its readers
        return replace(target, kept={*target.kept, "mask"}, masked=image.pixels)
    return target


def _layout(
    request: Request, image: Image, old: Details, pages: Pages, *, has_levels: bool
) -> Literal["tiles", "strips", "block"]:
    """Strips, which are all that ImageJ reads, unless there is a reason for tiles."""
    is_tiled = pages.plane_pixels > _LARGEST_IN_STRIPS if old.is_tiled is None else old.is_tiled
    if is_tiled or has_levels or request.chunks is not None:
        return "tiles"
    size = math.prod(pages.shape) * request.dtypes[0].itemsize
    # ImageJ reads no BigTIFF, so a source that was none must not become one.
    is_oversized = 1.05 * size + 512 * pages.count > CLASSIC_BYTES
    first_page_fits = size // pages.count < 2**32 - 2**24
    is_map = image.metadata.georeferencing or image.metadata.mask
    return "block" if is_oversized and first_page_fits and not (old.is_big or is_map) else "strips"


def _pyramid(description: Description, pages: Pages) -> Literal["nested", "flat", "aperio"]:
    if description.dialect == "aperio":
        return "aperio"
    return "nested" if description.dialect == "ome" or pages.count > 1 else "flat"


def _reduced(shape: Shape, level: Shape, axes: str) -> Shape:
    """The shape of a level in a TIFF pyramid, which keeps every plane."""
    return tuple(
        b if letter in "YX" else a for letter, a, b in zip(axes, shape, level, strict=True)
    )
