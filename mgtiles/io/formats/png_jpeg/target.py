"""What a PNG and a JPEG output share."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
from PIL.Image import Exif

from mgtiles.arrays.boxes import whole
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import MAX_DECODED_BYTES
from mgtiles.io.formats.png_jpeg.metadata import EXIF
from mgtiles.io.formats.png_jpeg.source import ORIENTATION, PictureSource
from mgtiles.io.model import Image, Metadata, Request, SelectedSource, Target
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.output.dtype_checks import holds
from mgtiles.io.output.single_file import SingleFileTarget, only_image, refuse_packed, tried

_OPTIONAL = ("exif", "info", "spacing", "icc_profile")


@dataclass(frozen=True)
class Picture:
    """All that goes into the file besides the pixels and the record."""

    metadata: Metadata
    transparent_grey: int | None
    exif: bytes
    info: Mapping[Any, Any]


@dataclass(frozen=True)
class PictureFormat:
    name: str
    dtypes: tuple[str, ...]
    samples: Mapping[str | None, tuple[int, ...]]  # the counts that it holds, by photometric
    longest_side: int
    save: Callable[[IO[bytes], np.ndarray, Picture, str], None]
    keeps: Callable[[Picture], set[str]]  # what `save` keeps that not both formats do


def plan_picture(request: Request, kind: PictureFormat) -> Target:
    image, axes, dtype = only_image(request), request.axes[0], request.dtypes[0]
    shape, plane = image.pixels.shape, (axes.index("Y"), axes.index("X"))
    refuse_packed(image, request.location)
    if dtype.name not in kind.dtypes:
        raise UnsupportedError(
            f"{kind.name} cannot hold {dtype}: choose dtype {' or '.join(kind.dtypes)}, "
            "or write to a .tif or a .zarr"
        )
    others = [axis for axis, length in enumerate(shape) if axis not in plane and length > 1]
    if not _holds_samples(kind, image, axes, others):
        raise UnsupportedError(
            f"{kind.name} cannot hold the axes {axes} of shape {shape}"
            f"{' with alpha' if image.alpha else ''}: write to a .tif or a .zarr"
        )
    is_too_long = max(shape[axis] for axis in plane) > kind.longest_side
    if is_too_long or math.prod(shape) * dtype.itemsize > MAX_DECODED_BYTES:
        raise UnsupportedError(
            f"a {kind.name} is encoded whole, up to 4 GiB and {kind.longest_side} pixels on a "
            f"side, and the shape {shape} is more: write to a .tif or a .zarr"
        )
    plan = partial(_plan, request, kind, (*plane, *others))
    return tried(plan, _OPTIONAL, others[0] if others else None, request.location)


def _plan(
    request: Request, kind: PictureFormat, order: tuple[int, ...], omitted: Collection[str]
) -> SingleFileTarget:
    """The target, without those of `_OPTIONAL` that are `omitted`."""
    source, image, dtype = request.source, request.source.images[0], request.dtypes[0]
    source = source.whole if isinstance(source, SelectedSource) else source
    exif, info = (source.exif, source.info) if isinstance(source, PictureSource) else (b"", {})
    metadata, kept = image.metadata, {"alpha", "photometric", "icc_profile"} - set(omitted)
    if "exif" in omitted:
        exif = b""
    elif metadata.orientation != 1:
        tags = Exif()
        tags[ORIENTATION] = metadata.orientation
        exif = tags.tobytes()
        kept.add("orientation")
    elif exif:
        kept.add(f"headers.{EXIF}")
    blank = Metadata()
    lost = {field: getattr(blank, field) for field in omitted if hasattr(blank, field)}
    is_grey = len(order) == 2 and image.nodata and holds(dtype, image.nodata[0])
    key = int(image.nodata[0]) if is_grey else None
    picture = Picture(replace(metadata, **lost), key, exif, {} if "info" in omitted else info)
    kept |= kind.keeps(picture) - ({"nodata"} if len(image.nodata) > 1 else set())
    shape, writer = image.pixels.shape, partial(_write, kind.save, picture, order)
    unit = default_chunks(shape, request.axes[0])
    return SingleFileTarget(f"write-{kind.name.lower()}", writer, (shape,), dtype, unit, kept=kept)


def _holds_samples(kind: PictureFormat, image: Image, axes: str, others: Sequence[int]) -> bool:
    counts = kind.samples.get(image.metadata.photometric, ())
    if not others:
        return 1 in counts
    count = image.pixels.shape[others[0]]
    # Where the format would take the last sample for alpha, independent channels must not go.
    roles = "SC" if count == 3 or image.metadata.photometric or image.axes is None else "S"
    return len(others) == 1 and count in counts and axes[others[0]] in roles


def _write(
    save: Callable[[IO[bytes], np.ndarray, Picture, str], None],
    picture: Picture,
    order: tuple[int, ...],
    file: IO[bytes],
    levels: Sequence[Raster],
    record: str,
) -> None:
    raster = Rearranged(levels[0], order)
    values = np.ascontiguousarray(raster.read(whole(raster.shape)), raster.dtype.newbyteorder("="))
    if picture.metadata.photometric == "MINISWHITE":
        values = np.invert(values)
    save(file, values, picture, record)
