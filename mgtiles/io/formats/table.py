"""Which format reads a file, and which writes a name."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import DamagedFileError, InputError, UnsupportedError
from mgtiles.io.model import Image, Request, Source, Target
from mgtiles.io.output.dtype_checks import check_conversion
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.zip import enclosing_archive


@dataclass(frozen=True)
class Format:
    """Its modules are imported on first use.

    `reader` has `open_source(location, **options)` and `read_record(location)`, and `writer` has
    `plan_target(request)`.
    """

    name: str
    reader: str
    writer: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()  # how its files begin
    options: tuple[str, ...] = ()


_ZARR_OPTIONS = ("variable", "series", "chunks", "shards")
ZARR = Format("Zarr", "zarr.source", "zarr.target", (".zarr",), options=_ZARR_OPTIONS)
TIFF = Format(
    "TIFF",
    "tiff.source",
    "tiff.target",
    (".tif", ".tiff", ".btf", ".tf8", ".tf2"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    ("series", "chunks"),
)
ZIP = Format("zipped Zarr", "zarr.zipped", "zarr.zipped", (".zip",), (b"PK\3\4",), _ZARR_OPTIONS)
FORMATS = (
    ZARR,
    ZIP,
    TIFF,
    Format("PNG", "png_jpeg.source", "png_jpeg.png", (".png",), (b"\x89PNG",)),
    Format("JPEG", "png_jpeg.source", "png_jpeg.jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
    Format(".npy", "npy", "npy", (".npy",), (b"\x93NUMPY",)),
)


def open_source(
    location: Location,
    *,
    variable: str | Sequence[str] | None = None,
    series: int | None = None,
) -> Source:
    """Read the headers of `location`, whose format its contents decide."""
    found = source_format(location)
    options = _applicable(found, location, variable=variable, series=series)
    return _module(found.reader).open_source(location, **options)


def plan_target(
    source: Source,
    location: Location,
    *,
    dtypes: Sequence[Any],
    axes: Sequence[str],
    chunks: int | Shape | None = None,
    shards: int | Shape | None = None,
) -> Target:
    """Check that the format that `location` names can hold the images. Nothing is written."""
    found = target_format(location)
    _applicable(found, location, chunks=chunks, shards=shards)
    axes = tuple(with_colour(*pair) for pair in zip(source.images, axes, strict=True))
    request = Request(source, location, tuple(map(np.dtype, dtypes)), axes, chunks, shards)
    for image, dtype in zip(source.images, request.dtypes, strict=True):
        if dtype != image.pixels.dtype:
            check_conversion(image, dtype)
    return _module(found.writer).plan_target(request)


def read_record(location: Location) -> dict[str, Any] | None:
    """The record in a finished output, or None if `location` is anything else."""
    try:
        record = _module(source_format(location).reader).read_record(location)
    except (FileNotFoundError, DamagedFileError, UnsupportedError):
        return None
    return record if isinstance(record, dict) else None


def output_name(source: Location) -> str:
    """The name for the output of `source` in a folder: its own, if that format can be written."""
    found = source_format(source)
    if found is _named_format(source):
        return source.name
    stem = source.name if found is ZARR else PurePosixPath(source.name).stem
    return stem + found.suffixes[0]


def source_format(location: Location) -> Format:
    if not location.is_local and location.name.lower().endswith(".zarr"):
        return ZARR
    try:
        head = location.read_bytes(0, 8)
    except FileNotFoundError:
        return ZIP if enclosing_archive(location) else ZARR  # a folder, or nothing
    for candidate in FORMATS:
        if head.startswith(candidate.signatures):
            return candidate
    named = _named_format(location)
    if named is ZARR and not location.is_local:  # a web server's index page
        return ZARR
    if named not in (None, ZARR):
        raise DamagedFileError(f"{location} is truncated or corrupt: it does not begin as an image")
    names = ", ".join(candidate.name for candidate in FORMATS)
    raise UnsupportedError(f"{location} is in none of the formats that mgtiles reads: {names}")


def target_format(location: Location) -> Format:
    if found := _named_format(location):
        return found
    suffixes = ", ".join(suffix for candidate in FORMATS for suffix in candidate.suffixes)
    raise UnsupportedError(f"the name of {location} gives no format: end it in one of {suffixes}")


def names_a_format(location: Location) -> bool:
    """Whether the name ends in the suffix of a format that can be written."""
    return bool(PurePosixPath(location.name).suffix) and _named_format(location) is not None


def _named_format(location: Location) -> Format | None:
    suffix = PurePosixPath(location.name).suffix.lower() or ".zarr"
    return next((candidate for candidate in FORMATS if suffix in candidate.suffixes), None)


def _applicable(found: Format, location: Location, **options: Any) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in found.options:
            raise InputError(f"{name} does not apply to the {found.name} file {location}")
    return given


def _module(name: str) -> Any:
    return importlib.import_module(f"mgtiles.io.formats.{name}")


def with_colour(image: Image, axes: str) -> str:
    """`axes`, with three or four last channels as a colour, unless the source says not."""
    is_colour = axes.endswith("C") and image.pixels.shape[-1] in (3, 4) and "S" not in axes
    return axes[:-1] + "S" if is_colour and axes != image.axes else axes
