"""What a PNG and a JPEG output share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from PIL.Image import Exif

from mgtiles.arrays.boxes import whole
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import MAX_DECODED_BYTES
from mgtiles.io.formats.png_jpeg.source import ORIENTATION, PictureSource
from mgtiles.io.model import Image, Metadata, Request, Target
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.output.single_file import SingleFileTarget, only_image, refuse_packed


@dataclass(frozen=True)
class Picture:
    """All that goes into the file besides the pixels and the record."""

    metadata: Metadata
    nodata: tuple[float, ...]
    exif: bytes
    info: Mapping[Any, Any]


@dataclass(frozen=True)
class PictureFormat:
    name: str
    dtypes: tuple[str, ...]
    samples: Mapping[str | None, tuple[int, ...]]  # the counts that it holds, by photometric
    longest_side: int
    save: Callable[[IO[bytes], np.ndarray, Picture, str], None]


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
    source = request.source
    exif, info = (source.exif, source.info) if isinstance(source, PictureSource) else (b"", {})
    if image.metadata.orientation != 1:
        tags = Exif()
        tags[ORIENTATION] = image.metadata.orientation
        exif = tags.tobytes()
    picture = Picture(image.metadata, image.nodata, exif, info)
    writer = partial(_write, kind.save, picture, (*plane, *others))
    name = f"write-{kind.name.lower()}"
    kept = {"spacing.Y", "spacing.X", "alpha", "orientation", "photometric", "icc_profile"}
    return SingleFileTarget(name, writer, (shape,), dtype, default_chunks(shape, axes), kept=kept)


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
