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

_DENSE = {"attributes": {"mgtiles_dense": True}}  # version 0.1 left out the units of zeros


def scratch_array(
    location: Location, shape: Shape, dtype: Any, write_unit: Shape, *, durable: bool = False
) -> ZarrRaster:
    """Open the array at `location`, or create it. What a killed job wrote there is kept.

    Reading a unit that was never written is an error, so lost scratch cannot pass for zeros.
    """
    dtype = np.dtype(dtype).newbyteorder("=")
    shape = tuple(map(int, shape))
    unit = tuple(max(1, min(int(n), length)) for n, length in zip(write_unit, shape, strict=True))
    # A large unit is a shard, so that a halo does not decode its neighbours whole.
    chunks = tuple(n if n <= 512 else divisor_near(n, 512) for n in unit)
    document = array_document(3, shape, dtype, chunks, None if chunks == unit else unit, 0)
    metadata = location / "zarr.json"
    try:
        stored = json.loads(metadata.read_bytes())
    except FileNotFoundError:
        stored = document | _DENSE
        metadata.write_bytes(json.dumps(stored).encode(), durable=durable)
    if stored not in (document, document | _DENSE):
        raise InputError(f"{location} holds the scratch of another job: remove it")
    dense = stored != document
    return ZarrRaster(location, document, dtype, dtype.type(0), durable=durable, dense=dense)
