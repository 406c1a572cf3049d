"""Open a NIfTI file."""

from __future__ import annotations

import io
import json
import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.formats import gzip_stream
from mgtiles.io.model import Image, Metadata, Source
from mgtiles.io.storage.location import Location

RECORD_PREFIX = b"mgtiles "  # starts the comment extension that holds the record
DESCRIPTION = "NIfTI description"
UNITS = {
    "meter": "meter",
    "mm": "millimeter",
    "micron": "micrometer",
    "sec": "second",
    "msec": "millisecond",
    "usec": "microsecond",
}
_LABEL_INTENTS = (1002, 1003)
_LONGEST_HEADER = 2**28
_QUIET = logging.Logger("mgtiles.nifti", logging.CRITICAL + 1)  # for flaws that nibabel repairs


@dataclass(frozen=True, kw_only=True)
class NiftiSource(Source):
    header: Any = field(compare=False, repr=False)  # nibabel's, without a record of ours


def open_source(location: Location) -> NiftiSource:
    with gzip_stream.opened(location) as file:
        header = _read_header(file)
        shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
        if min(shape, default=0) < 1:
            raise ValueError(f"its header declares the shape {shape}")
        slope, intercept = (None, None) if dtype.names else header.get_slope_inter()
        header.extensions[:] = [part for part in header.extensions if not _record(part)]
        letters = _letters(shape)
        metadata = _metadata(header, letters, intercept or 0.0)
    if int(header["intent_code"]) in _LABEL_INTENTS:
        raise UnsupportedError(f"{location} holds labels, which denoising would spoil")
    shape, axes = shape[::-1], letters[::-1]
    if dtype.names:  # RGB or RGBA
        shape, axes, dtype = (*shape, len(dtype.names)), axes + "S", np.dtype(np.uint8)
    pixels = gzip_stream.open_pixels(location, header.get_data_offset(), shape, dtype)
    image = Image(
        pixels,
        axes=axes if "Y" in axes else None,
        alpha=(3,) if axes[-1] == "S" and shape[-1] == 4 else (),
        unit=slope or 1.0,
        metadata=metadata,
        is_stream=isinstance(pixels, gzip_stream.GzipRaster),
    )
    return NiftiSource(location, (image,), header=header)


def read_record(location: Location) -> Any:
    with gzip_stream.opened(location) as file:
        return json.loads(next(filter(None, map(_record, _read_header(file).extensions)), "null"))


def _read_header(file: Any) -> Any:
    nibabel = require("nibabel", extra="nifti")
    start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    kind = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
    offset = kind(start[: kind.sizeof_hdr], check=False).get_data_offset()
    if not 0 <= offset <= _LONGEST_HEADER:
        raise ValueError(f"its header puts the pixels at byte {offset}")
    # An offset of 0 is wrong in a file of one part, and is taken to mean the least possible.
    offset = max(offset, kind.single_vox_offset)
    stored = (start + file.read(max(offset - len(start), 0)))[:offset]
    header = kind.from_fileobj(io.BytesIO(stored), check=False)
    header.set_data_offset(offset)
    header.check_fix(logger=_QUIET)
    return header


def _record(extension: Any) -> bytes:
    content = extension.content if extension.get_code() == 6 else b""
    return content.removeprefix(RECORD_PREFIX) if content.startswith(RECORD_PREFIX) else b""


def _letters(shape: tuple[int, ...]) -> str:
    """Return a letter for each axis in NIfTI's order. A lone slice, upright too, is the plane."""
    letters = "XYZTCQI"[: len(shape)]
    if len(shape) >= 3 and shape[2] > 1 and sorted(shape[:2])[0] == 1:
        return ("ZXY" if shape[0] == 1 else "XZY") + letters[3:]
    return letters


def _metadata(header: Any, letters: str, intercept: float) -> Metadata:
    try:
        length, time = (UNITS.get(unit, "") for unit in header.get_xyzt_units())
    except KeyError:  # a code that the standard does not have
        length = time = ""
    spacing = {
        letter: (float(str(size)), time if letter == "T" else length)
        for letter, size in zip(letters[:4], header.get_zooms(), strict=False)
        if 0 < size < math.inf and (size != 1 or (time if letter == "T" else length))
    }
    affine: tuple[tuple[float, ...], ...] = ()
    if header["sform_code"] or header["qform_code"]:
        columns = (
            [(letters + "YZ").index(letter) for letter in "XYZ"] if len(letters) > 2 else [0, 1, 2]
        )
        affine = tuple(map(tuple, header.get_best_affine()[:, [*columns, 3]].tolist()))
    description = header["descrip"].item().partition(b"\0")[0].decode("latin-1").strip()
    return Metadata(
        spacing=spacing,
        affine=affine,
        offset=intercept,
        headers={DESCRIPTION: description} if description else {},
        extras=("NIfTI extensions",) * bool(header.extensions)
        + ("NIfTI intent",) * bool(header["intent_code"]),
    )
