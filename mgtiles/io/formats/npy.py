"""NumPy's .npy files. The record is a second array after the first, where `np.load` stops."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from mgtiles.arrays.boxes import cell_box, cell_count, widened
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import check_size, decoding
from mgtiles.io.formats.raw import RawRaster, runs
from mgtiles.io.model import Image, Request, Source, Target
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.output.single_file import SingleFileTarget, only_image, refuse_packed, tried
from mgtiles.io.storage.location import Location

_WRITTEN_AT_ONCE = 2**23  # pixels


def open_source(location: Location) -> Source:
    with location.open() as file, decoding(location):
        stored, is_fortran = _next_array(file, location)
    order = tuple(reversed(range(len(stored.shape))))
    return Source(location, (Image(Rearranged(stored, order) if is_fortran else stored),))


def read_record(location: Location) -> Any:
    with location.open() as file, decoding(location):
        _next_array(file, location)
        record, _ = _next_array(file, location)
        if record.dtype.kind != "S":
            return None
        file.seek(record.offset)
        return json.loads(file.read(record.dtype.itemsize))["mgtiles"]


def plan_target(request: Request) -> Target:
    image = only_image(request)
    refuse_packed(image, request.location)
    shape, dtype = image.pixels.shape, request.dtypes[0]
    unit = default_chunks(shape, request.axes[0])
    target = SingleFileTarget("write-npy", partial(_write, dtype), (shape,), dtype, unit)
    return tried(lambda _: target, (), None, request.location)


def _next_array(file: IO[bytes], location: Location) -> tuple[RawRaster, bool]:
    """The array that starts here, with its axes as stored. Leaves `file` after its end."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise UnsupportedError(f"{location} holds Python objects, not pixels")
    check_size(location, shape, (), dtype)
    start = file.tell()
    end, size = start + math.prod(shape) * dtype.itemsize, file.seek(0, 2)
    if end > size:
        raise ValueError(f"its header declares {end} bytes, and it has {size}")
    file.seek(end)
    return RawRaster(location, start, shape[::-1] if is_fortran else shape, dtype), is_fortran


def _write(dtype: np.dtype[Any], file: IO[bytes], levels: Sequence[Raster], record: str) -> None:
    pixels = levels[0]
    header = {"descr": dtype.str, "fortran_order": False, "shape": pixels.shape}
    npy.write_array_header_1_0(file, header)
    origin = file.tell()
    cell = widened(pixels.chunks, pixels.shape, _WRITTEN_AT_ONCE)
    for number in range(cell_count(pixels.shape, cell)):
        box = cell_box(pixels.shape, cell, number)
        values = np.ascontiguousarray(pixels.read(box), dtype).reshape(-1)
        for place, (start, count) in enumerate(runs(pixels.shape, box)):
            file.seek(origin + start * dtype.itemsize)
            file.write(values[place * count : (place + 1) * count].data)
    npy.write_array(file, np.array(f'{{"mgtiles": {record}}}'.encode()))
