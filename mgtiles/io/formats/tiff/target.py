"""Plan a TIFF output: its pages, its dialect and its tags."""

from __future__ import annotations

import json
import math
from numbers import Integral
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import rearrange
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.formats import ome_xml
from mgtiles.io.formats.resolution import density
from mgtiles.io.formats.tiff.source import Storage, TiffSource
from mgtiles.io.formats.tiff.tags import image_tags
from mgtiles.io.formats.tiff.writer import Pages, TiffWriter
from mgtiles.io.model import Image, Request, Target
from mgtiles.io.output.single_file import SingleFileTarget, only_image

_TILE = 512


def plan_target(request: Request) -> Target:
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    shape = image.pixels.shape
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise UnsupportedError(f"mgtiles writes no {dtype} to TIFF: write to a .zarr or a .npy")
    if len(image.nodata) > 1:
        raise UnsupportedError(
            f"TIFF can declare one nodata value, not {image.nodata}: write to a .zarr"
        )
    old = _inherited(request)
    pages = _pages(axes, shape, old, _tile(request.chunks, axes, shape))
    description, is_ome = _description(request, image, old, pages)
    photometric = _photometric(image, old, pages, axes, dtype)
    resolution, resolution_unit = old.resolution or (
        density(image.metadata.spacing, "centimeter"),
        3,
    )
    options = {
        "photometric": photometric,
        "extrasamples": _extrasamples(image, old, pages.samples, photometric),
        "colormap": old.colormap if photometric == PHOTOMETRIC.PALETTE else None,
        "iccprofile": image.metadata.icc_profile,
        # One task writes the file, and Deflate costs it as much as the denoising did.
        "compression": "zlib" if old.is_compressed else None,
        "compressionargs": {"level": 1},
        "predictor": old.is_compressed and (dtype.kind == "f" or dtype.itemsize <= 4),
    }
    shapes = (shape, *(_plane_reduced(shape, level, axes) for level in image.metadata.levels))
    writer = TiffWriter(
        pages,
        dtype,
        options,
        description,
        image_tags(image, pages.samples, old.tags),
        resolution and (resolution, resolution_unit),
        old.byteorder,
        old.largest_value if dtype == image.pixels.dtype else None,
        nests_levels=is_ome or description.startswith("{"),
    )
    kept = {"spacing", "georeferencing", "packing", "nodata", "alpha", "levels", "orientation"}
    kept |= {"photometric", "icc_profile", *(["channel_names"] if is_ome else [])}
    return SingleFileTarget(
        "write-tiff", writer, tuple(dict.fromkeys(shapes)), dtype, pages.unit, image.nodata, kept
    )


def _inherited(request: Request) -> Storage:
    """The source's storage, or as much of it as holds when the user has moved the plane."""
    source, axes = request.source, request.axes[0]
    if not isinstance(source, TiffSource):
        return Storage()
    old = source.storage
    plane = [axis for axis in range(len(axes)) if axis != old.sample_axis][-2:]
    if [axes[axis] for axis in plane] == ["Y", "X"]:
        return old
    return Storage(old.byteorder, old.is_compressed)


def _tile(chunks: Any, axes: str, shape: Shape) -> tuple[int, int]:
    plane = axes.index("Y"), axes.index("X")
    if chunks is None:  # the fewest tiles of at most _TILE, with the least padding in small images
        sides = [
            _TILE if shape[axis] > 4 * _TILE else shape[axis] / -(-shape[axis] // _TILE)
            for axis in plane
        ]
        return 16 * math.ceil(sides[0] / 16), 16 * math.ceil(sides[1] / 16)
    is_full = isinstance(chunks, list | tuple) and len(chunks) == len(axes)
    rows, columns = (chunks[axis] if is_full else chunks for axis in plane)
    if not all(
        isinstance(n, Integral) and 0 < int(n) <= 8192 and int(n) % 16 == 0 for n in (rows, columns)
    ):
        raise InputError(
            f"chunks are the tiles of a TIFF: multiples of 16 up to 8192 in Y and X, not {chunks}"
        )
    return int(rows), int(columns)


def _pages(axes: str, shape: Shape, old: Storage, tile: tuple[int, int]) -> Pages:
    y, x = axes.index("Y"), axes.index("X")
    sample = old.sample_axis
    if old.photometric is None:  # colours, or channels that come last, share a page
        found = [axes.find("S"), axes.find("C") if axes.find("C") > max(y, x) else -1]
        sample = next((axis for axis in found if axis >= 0 and shape[axis] > 1), None)
    leading = tuple(axis for axis in range(len(axes)) if axis not in (y, x, sample))
    is_planar = sample is not None and sample < y
    page = (sample, y, x, None) if is_planar else (None, y, x, sample)
    return Pages(shape, (*leading, *page), tile)


def _plane_reduced(shape: Shape, level: Shape, axes: str) -> Shape:
    """A TIFF pyramid keeps every plane at every level."""
    return tuple(
        b if letter in "YX" else a for letter, a, b in zip(axes, shape, level, strict=True)
    )


def _photometric(image: Image, old: Storage, pages: Pages, axes: str, dtype: np.dtype[Any]) -> int:
    if old.photometric == PHOTOMETRIC.PALETTE:
        fits = old.colormap is not None and old.colormap.shape[1] == 256**dtype.itemsize
        return PHOTOMETRIC.PALETTE if fits and dtype.kind == "u" else PHOTOMETRIC.MINISBLACK
    if old.photometric is not None:
        return old.photometric
    if image.metadata.photometric:
        return PHOTOMETRIC[image.metadata.photometric]
    is_rgb = "S" in axes and pages.samples >= 3 and pages.sample_axis == axes.index("S")
    return PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK


def _extrasamples(image: Image, old: Storage, samples: int, photometric: int) -> Any:
    extra = range(tifffile.TIFF.PHOTOMETRIC_SAMPLES[photometric], samples)
    if old.extrasamples and len(old.extrasamples) == len(extra):
        return old.extrasamples
    return tuple(2 if sample in image.alpha else 0 for sample in extra) or None


def _description(request: Request, image: Image, old: Storage, pages: Pages) -> tuple[str, bool]:
    """The text that gives the axes, in the source's dialect if any, and whether it is OME."""
    dtype, metadata = request.dtypes[0], image.metadata
    demanded = ".ome." in request.location.name.lower()
    if old.ome and (demanded or ome_xml.has_pixel_type(dtype)):
        return old.ome.rewritten(old.series, dtype, pages.count), True
    if not demanded:
        if old.kind == "imagej":
            return old.description, False
        if old.kind in ("generic", "uniform") and pages.count == 1:
            return "" if old.description.startswith(
                ("{", "ImageJ=", "<?xml")
            ) else old.description, False
    needs_ome = metadata.channel_names or metadata.levels or set(metadata.spacing) - {"Y", "X"}
    if demanded or (needs_ome and not (metadata.geotiff or metadata.georeferencing)):
        try:
            return _new_ome_xml(image, request.axes[0], dtype, pages), True
        except UnsupportedError:
            if demanded:
                raise
    kept = json.loads(old.description) if old.kind == "shaped" and old.description[0] == "{" else {}
    kept.pop("truncated", None)
    letters = "".join(request.axes[0][axis] for axis in pages.axes)
    return json.dumps(kept | {"shape": rearrange(pages.shape, pages.axes), "axes": letters}), False


def _new_ome_xml(image: Image, axes: str, dtype: np.dtype[Any], pages: Pages) -> str:
    ome_xml.pixel_type(dtype)
    leading = [axis for axis in pages.order[:-4] if axis is not None and pages.shape[axis] > 1]
    free = [letter for letter in "ZT" if letter not in axes]
    letters = ""
    for axis in reversed(leading):
        if axes[axis] not in "TZC" and not free:
            raise UnsupportedError(
                f"OME-TIFF cannot hold the axes {axes}, only T, Z, C, Y, X and S: "
                'leave ".ome" out of the name'
            )
        letters = (axes[axis] if axes[axis] in "TZC" else free.pop(0)) + letters
    separate, rows, columns, interleaved = rearrange(pages.shape, pages.order[-4:])
    page = {"S": separate} if separate > 1 else {}
    page |= {"Y": rows, "X": columns} | ({"S": interleaved} if interleaved > 1 else {})
    attributes = ome_xml.spacing_attributes(image.metadata.spacing)
    names = image.metadata.channel_names
    if len(names) == (pages.shape[axes.index("C")] if "C" in letters else 1):
        attributes["Channel"] = {"Name": list(names)}
    xml = tifffile.OmeXml()
    xml.addimage(
        dtype,
        (*(pages.shape[axis] for axis in leading), *page.values()),
        (pages.count, separate, 1, rows, columns, interleaved),
        axes=letters + "".join(page),
        **attributes,
    )
    return xml.tostring(declaration=True)
