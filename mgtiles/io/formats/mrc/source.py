"""Open an MRC file. Its sections are the slices, whichever axis of the cell they lie along."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.formats import gzip_stream
from mgtiles.io.model import Image, Metadata, Source
from mgtiles.io.storage.location import Location

RECORD_PREFIX = b"\0mgtiles "  # at the end of the extended header
LABELS = "MRC labels"
VOLUME_STACKS = range(401, 631)  # space groups
_HEADER_BYTES = 1024
_LONGEST_EXTENSION = 2**28
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152
_OTHER_MODES = {3: "complex integers", 16: "RGB pixels", 101: "4-bit pixels"}


@dataclass(frozen=True, kw_only=True)
class MrcSource(Source):
    header: bytes = field(repr=False)
    extension: bytes = field(repr=False)  # the extended header, without a record of ours


def open_source(location: Location) -> MrcSource:
    stored, extension = _read_headers(location)
    header = parsed(stored)
    nz, per_volume = int(header.nz), int(header.mz)
    shape: tuple[int, ...]
    shape, axes = (nz, int(header.ny), int(header.nx)), "ZYX"
    if int(header.ispg) in VOLUME_STACKS and per_volume > 0 and nz % per_volume == 0:
        shape, axes = (nz // per_volume, per_volume, *shape[1:]), "QZYX"
    elif nz == 1 and header.ispg == 0:
        shape, axes = shape[1:], "YX"
    offset = _HEADER_BYTES + len(extension)
    pixels = gzip_stream.open_pixels(location, offset, shape, _pixel_type(header, location))
    extension = extension.partition(RECORD_PREFIX)[0]
    metadata = _metadata(header, axes, has_extension=bool(extension))
    is_stream = isinstance(pixels, gzip_stream.GzipRaster)
    image = Image(pixels, axes=axes, metadata=metadata, is_stream=is_stream)
    return MrcSource(location, (image,), header=stored, extension=extension)


def read_record(location: Location) -> Any:
    with gzip_stream.opened(location):
        return json.loads(_read_headers(location)[1].partition(RECORD_PREFIX)[2] or "null")


def parsed(stored: bytes) -> Any:
    """Return a writable copy of the header's fields, in the byte order in which they make sense."""
    fields = require("mrcfile.dtypes", extra="mrc").HEADER_DTYPE
    # Many programs write no machine stamp, or a wrong one. A swapped small number is huge.
    first = {order: np.frombuffer(stored, f"{order}u4", 4).astype(float).sum() for order in "<>"}
    order = min(first, key=first.__getitem__)
    return (
        np.frombuffer(bytearray(stored), fields.newbyteorder(order)).reshape(()).view(np.recarray)
    )


def _read_headers(location: Location) -> tuple[bytes, bytes]:
    with gzip_stream.opened(location) as file:
        stored = file.read(_HEADER_BYTES)
        if len(stored) < _HEADER_BYTES:
            raise ValueError("it ends inside its header")
        header = parsed(stored)
        if min(header.nx, header.ny, header.nz) < 1 or not 0 <= header.nsymbt <= _LONGEST_EXTENSION:
            raise ValueError(
                f"its header declares {header.nx} x {header.ny} x {header.nz} pixels "
                f"after an extended header of {header.nsymbt} bytes"
            )
        extension = file.read(int(header.nsymbt))
        if len(extension) < header.nsymbt:
            raise ValueError("it ends inside its extended header")
        return stored, extension


def _pixel_type(header: Any, location: Location) -> np.dtype[Any]:
    mode = int(header.mode)
    try:
        dtype = require("mrcfile.utils", extra="mrc").data_dtype_from_header(header)
    except ValueError:
        meaning = _OTHER_MODES.get(mode, "which does not exist")
        raise UnsupportedError(
            f"{location} has the MRC mode {mode}, {meaning}: convert it to mode 0, 1, 2, 6 or 12"
        ) from None
    if mode != 0:
        return dtype
    # The standard's bytes are signed. IMOD says which its own are, and others show it by the range.
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_STAMP_AT)
    is_unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and header.dmax > 127
    return np.dtype(np.uint8) if is_unsigned else dtype


def _metadata(header: Any, axes: str, *, has_extension: bool) -> Metadata:
    lines = [label.decode("latin-1").strip() for label in header.label[: max(header.nlabl, 0)]]
    metadata: dict[str, Any] = {
        "headers": {LABELS: "\n".join(lines)} if any(lines) else {},
        "extras": ("MRC extended header",) * has_extension,
    }
    # For the columns, rows and sections, which of the cell's axes each runs along.
    along = [int(header.mapc) - 1, int(header.mapr) - 1, int(header.maps) - 1]
    along = along if sorted(along) == [0, 1, 2] else [0, 1, 2]
    counts = np.array([header.mx, header.my, header.mz])
    with np.errstate(all="ignore"):
        sizes = _decimals(np.array(header.cella.item()) / counts)[along]
    starts = np.array([header.nxstart, header.nystart, header.nzstart])
    origin = np.nan_to_num(_decimals(header.origin.item()))
    places = zip(
        "XYZ", sizes.tolist(), origin[along] if origin.any() else starts * sizes, strict=True
    )
    known = [place for place in places if place[0] in axes and 0 < place[1] < math.inf]
    metadata["spacing"] = {letter: (size, "angstrom") for letter, size, _ in known}
    metadata["origin"] = {letter: float(first) for letter, _, first in known if first}
    angles = np.array(header.cellb.item())
    angles = np.where((angles > 0) & (angles < 180), angles, 90)
    if len(known) == 3 and (along != [0, 1, 2] or (angles != 90).any()):
        steps = _cell_axes(*np.radians(angles))[:, along] * sizes
        rows = np.column_stack([steps, origin if origin.any() else steps @ starts])
        metadata["affine"] = (*map(tuple, np.nan_to_num(rows).tolist()), (0.0, 0.0, 0.0, 1.0))
    return Metadata(**metadata)


def _decimals(values: Any) -> np.ndarray:
    """Return single-precision numbers as the decimals that they stand for."""
    return np.array([float(f"{value:.7g}") for value in values])


def _cell_axes(alpha: float, beta: float, gamma: float) -> np.ndarray:
    """Return the directions of a crystal's axes as columns, with the first along x."""
    lean = (np.cos(alpha) - np.cos(beta) * np.cos(gamma)) / np.sin(gamma)
    height = math.sqrt(max(np.sin(beta) ** 2 - lean**2, 0))
    rows = [[1, np.cos(gamma), np.cos(beta)], [0, np.sin(gamma), lean], [0, 0, height]]
    return np.round(rows, 12)
