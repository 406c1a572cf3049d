"""Arrays that hold a job's state."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import InputError
from mgtiles.io.formats.zarr.layout import array_document, divisor_near
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.storage.location import Location


def scratch_array(location: Location, shape: Shape, dtype: Any, write_unit: Shape) -> ZarrRaster:
    """Open the array at `location`, or create it. What a killed job wrote there is kept."""
    dtype = np.dtype(dtype).newbyteorder("=")
    shape = tuple(map(int, shape))
    unit = tuple(max(1, min(int(n), length)) for n, length in zip(write_unit, shape, strict=True))
    # A large unit is a shard, so that a halo does not decode its neighbours whole.
    chunks = tuple(n if n <= 512 else divisor_near(n, 512) for n in unit)
    document = array_document(3, shape, dtype, chunks, None if chunks == unit else unit, 0)
    metadata = location / "zarr.json"
    try:
        if json.loads(metadata.read_bytes()) != document:
            raise InputError(f"{location} holds the scratch of another job: remove it")
    except FileNotFoundError:
        metadata.write_bytes(json.dumps(document).encode())
    return ZarrRaster(location, document, dtype, dtype.type(0))
