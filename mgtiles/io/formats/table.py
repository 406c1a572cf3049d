"""Which format reads a file, and which writes a name. A format is one module and one row."""

from __future__ import annotations

import importlib
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import DamagedFileError, InputError, UnsupportedError
from mgtiles.io.formats.slice_names import fixed_folder, holds_slices
from mgtiles.io.model import Image, Request, Source, Target
from mgtiles.io.output.dtype_checks import check_conversion
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.zip import enclosing_archive

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Format:
    """A row of the table. Its modules are imported on first use.

    `reader` has `open_source(location, **options)`. It may have `read_record(location)`,
    `companions(location)`, which lists the other files that a source draws on, and
    `recognises(location)`, if later rows have the same signature.
    `writer` has `plan_target(request)`.
    """

    name: str
    reader: str
    writer: str | None
    suffixes: tuple[str, ...]
    signature: bytes | None = None  # a regular expression for the start of its files
    options: tuple[str, ...] = ()
    by_suffix: bool = False  # whether some of its files lack the signature
    gzipped: bool = False  # whether a file may be compressed as a whole


_ZARR_OPTIONS = ("variable", "series", "chunks", "shards")
_HDF5 = rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n"  # after a user block, such as MATLAB's
ZARR = Format("Zarr", "zarr.source", "zarr.target", (".zarr",), options=_ZARR_OPTIONS)
ZIP = Format("zipped Zarr", "zarr.zipped", "zarr.zipped", (".zip",), rb"PK\x03\x04", _ZARR_OPTIONS)
SLICES = Format("slices", "slices.source", "slices.target", (".slices",), options=("chunks",))
FORMATS = (
    ZARR,
    ZIP,
    Format(
        "TIFF",
        "tiff.source",
        "tiff.target",
        (".tif", ".tiff", ".btf", ".tf8", ".tf2"),
        rb"II[*+]\0|MM\0[*+]",
        ("series", "chunks"),
    ),
    Format("PNG", "png_jpeg.source", "png_jpeg.png", (".png",), rb"\x89PNG"),
    Format("JPEG", "png_jpeg.source", "png_jpeg.jpeg", (".jpg", ".jpeg"), rb"\xff\xd8\xff"),
    Format(".npy", "npy", "npy", (".npy",), rb"\x93NUMPY"),
    SLICES,
    Format("Imaris", "imaris", None, (".ims",), _HDF5, ("series",)),
    Format(
        "NetCDF",
        "netcdf.source",
        "netcdf.target",
        (".nc", ".nc4", ".cdf"),
        rb"CDF[\x01\x02\x05]|" + _HDF5,
        ("variable", "chunks"),
    ),
    Format(
        "HDF5",
        "hdf5.source",
        "hdf5.target",
        (".h5", ".hdf5", ".he5", ".nxs", ".nx"),
        _HDF5,
        ("variable", "chunks"),
        by_suffix=True,
    ),
    Format(
        "MRC",
        "mrc.source",
        "mrc.target",
        (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz"),
        rb".{208}MAP[ \0]",
        by_suffix=True,
        gzipped=True,
    ),
    Format(
        "NIfTI",
        "nifti.source",
        "nifti.target",
        (".nii", ".nii.gz"),
        rb".{344}n\+1\0|.{4}n\+2\0",
        gzipped=True,
    ),
    Format("BART", "cfl", None, (".cfl",), rb"# Dimensions", by_suffix=True),
)


def open_source(
    location: Location,
    *,
    variable: str | Sequence[str] | None = None,
    series: int | str | None = None,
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
    found = target_format(location, source.location)
    _applicable(found, location, chunks=chunks, shards=shards)
    axes = tuple(with_colour(*pair) for pair in zip(source.images, axes, strict=True))
    request = Request(source, location, tuple(map(np.dtype, dtypes)), axes, chunks, shards)
    for image, dtype in zip(source.images, request.dtypes, strict=True):
        if dtype != image.pixels.dtype:
            check_conversion(image, dtype)
    assert found.writer
    return _module(found.writer).plan_target(request)


def read_record(location: Location) -> dict[str, Any] | None:
    """Return the record in a finished output, or None if `location` is anything else."""
    try:
        record = _ask(source_format(location), "read_record", location, default=None)
    except (FileNotFoundError, DamagedFileError, UnsupportedError):
        return None
    return record if isinstance(record, dict) else None


def companions(source: Location) -> Sequence[Location]:
    """Return the other files that `source` draws on, whichever of its images is chosen."""
    try:
        return list(_ask(source_format(source), "companions", source, default=()))
    except (FileNotFoundError, DamagedFileError, UnsupportedError):  # opening it reports these
        return ()


def output_name(source: Location, suffix: str | None = None) -> str:
    """Return the name for the output of `source` in a folder.

    That is its own name, unless `suffix` is given or the name would not give the source's format.
    A format that cannot be written becomes OME-Zarr.
    """
    found = source_format(source)
    name = stem(source)
    if suffix is not None:
        return f"{name}.{suffix.lstrip('.')}"
    if found is SLICES:
        return name if _is_folder_name(name) else name + SLICES.suffixes[0]
    if found.writer is None:
        return f"{name}.ome.zarr"
    if found is (_named_format(source) if PurePosixPath(source.name).suffix else ZARR):
        return source.name
    return (source.name if found is ZARR else PurePosixPath(source.name).stem) + found.suffixes[0]


def stem(source: Location) -> str:
    """Return the name of `source` without a format's suffixes; for a pattern, its folder's."""
    source = fixed_folder(source)
    name = source.name
    if found := _named_format(source):
        name = name[: -max(len(end) for end in found.suffixes if name.lower().endswith(end))]
        return re.sub(r"(?i)(\.ome)?(\.zarr)?$", "", name) or source.name
    return name if source.children() else PurePosixPath(name).stem


def source_format(location: Location) -> Format:
    """Return the format of a file by its first bytes, or of a folder by the names in it."""
    named = _named_format(location)
    if named is ZARR and not location.is_local:
        return ZARR
    try:
        head = location.read_bytes(0, _HEAD_BYTES)
    except FileNotFoundError:  # a folder, a pattern, or nothing
        return ZIP if enclosing_archive(location) else SLICES if holds_slices(location) else ZARR
    if found := _signed_format(location, head):
        return found
    if not location.is_local and not PurePosixPath(location.name).suffix:
        return ZARR  # a web server's index page
    if named and named.by_suffix:
        return named
    if named and named.signature:
        raise DamagedFileError(f"{location} is truncated or corrupt: it does not begin as an image")
    names = ", ".join(candidate.name for candidate in FORMATS)
    raise UnsupportedError(f"{location} is in none of the formats that mgtiles reads: {names}")


def target_format(location: Location, source: Location) -> Format:
    """Return the format that a name gives: without a suffix, slices for slices, and else Zarr."""
    found = _named_format(location)
    if found and found.writer:
        return found
    if not found and _is_folder_name(location.name):
        if is_slices(source):
            return SLICES
        if not PurePosixPath(location.name).suffix:
            return ZARR
    suffixes = ", ".join(row.suffixes[0] for row in FORMATS if row.writer)
    cause = f"{found.name} files cannot be written" if found else "its name gives no format"
    raise UnsupportedError(f"cannot write {location}, as {cause}: end it in one of {suffixes}")


def is_slices(source: Location) -> bool:
    """Return whether `source` is a folder or a pattern of slices."""
    with suppress(DamagedFileError, UnsupportedError):
        return source_format(source) is SLICES
    return False


def names_a_format(location: Location) -> bool:
    """Return whether the name ends in the suffix of a format."""
    return _named_format(location) is not None


def with_colour(image: Image, axes: str) -> str:
    """Return `axes` with three or four last channels as a colour, unless the source says not."""
    is_colour = axes.endswith("C") and image.pixels.shape[-1] in (3, 4) and "S" not in axes
    return axes[:-1] + "S" if is_colour and axes != image.axes else axes


def _signed_format(location: Location, head: bytes) -> Format | None:
    rows = [row for row in FORMATS if row.signature]
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
            rows = [row for row in rows if row.gzipped]
    for row in rows:
        is_signed = re.match(row.signature or b"", head, re.DOTALL)
        if is_signed and _ask(row, "recognises", location, default=True):
            return row
    return None


def _named_format(location: Location) -> Format | None:
    name = location.name.lower()[1:]  # a hidden file's leading dot starts no suffix
    return next((row for row in FORMATS if name.endswith(row.suffixes)), None)


def _is_folder_name(name: str) -> bool:
    """Return whether `name` has nothing like a file's suffix: "scan_0.5um" has not."""
    return not re.search(r".\.[A-Za-z]\w{0,4}$", name) and not set(name) & set("*?")


def _applicable(found: Format, location: Location, **options: Any) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in found.options:
            raise InputError(f"{name} does not apply to {location} ({found.name})")
    return given


def _ask(found: Format, function: str, location: Location, *, default: Any) -> Any:
    """Call one of a reader's optional functions."""
    reader = _module(found.reader)
    return getattr(reader, function)(location) if hasattr(reader, function) else default


def _module(name: str) -> Any:
    return importlib.import_module(f"mgtiles.io.formats.{name}")
