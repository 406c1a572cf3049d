"""Between Dask arrays and arrays in scratch, without gathering either."""

from __future__ import annotations

import math
import secrets
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.kinds import is_on_gpu, on_host
from mgtiles.arrays.nodata import unmasked
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.errors import InputError
from mgtiles.runtime.scratch import Scratch

FEWEST_CHUNK_PIXELS = 2**14
MOST_CHUNK_PIXELS = 2**22
CHUNK_SIDE = 1024


@dataclass(frozen=True)
class DaskRaster:
    """Each read computes: good for a few windows, not for a pass over the image."""

    array: da.Array

    def __post_init__(self) -> None:
        if any(math.isnan(size) for size in self.array.shape):
            raise InputError("the Dask array's shape is unknown: call compute_chunk_sizes() first")

    @property
    def shape(self) -> Shape:
        return tuple(map(int, self.array.shape))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def chunks(self) -> Shape:
        return tuple(map(int, self.array.chunksize))

    def read(self, box: Box) -> Any:
        return self.array[box].compute()


@dataclass(frozen=True)
class _Stored:
    """Values, and perhaps a mask, in scratch: a raster that Dask can also store into."""

    values: WritableRaster
    mask: WritableRaster | None

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def chunks(self) -> Shape:
        """A masked raster claims cheap windows, since staging it would lose the mask."""
        return self.values.chunks if self.mask is None else (1,) * self.ndim

    def read(self, box: Box) -> Any:
        values = self.values.read(box)
        return values if self.mask is None else np.ma.MaskedArray(values, self.mask.read(box))

    def __setitem__(self, box: Box, block: Any) -> None:
        if self.mask is not None:
            self.mask.write(box, np.ma.getmaskarray(block).view(np.uint8))
        self.values.write(box, on_host(unmasked(block)))


def storage_unit(array: Any, plane: tuple[int, ...]) -> Shape:
    """The array's own chunks where they are of a sensible size, so that nothing is shuffled."""
    if isinstance(array, da.Array):
        own = tuple(map(int, array.chunksize))
        if FEWEST_CHUNK_PIXELS <= math.prod(own) <= MOST_CHUNK_PIXELS:
            return own
    unit = [min(size, CHUNK_SIDE) if axis in plane else 1 for axis, size in enumerate(array.shape)]
    for axis in reversed(range(array.ndim)):
        if axis not in plane:
            unit[axis] = min(array.shape[axis], max(CHUNK_SIDE**2 // math.prod(unit), 1))
    return tuple(unit)


def store(
    array: Any, unit: Shape, temporary: Scratch, results: Scratch, client: Any, threads: int | None
) -> Raster:
    """Compute `array` once. Its mask goes where the result will stay, for that shares it."""
    if not isinstance(array, da.Array):
        array = da.from_array(array, chunks=unit, name=False, asarray=False)
    mask = None
    if isinstance(array._meta, np.ma.MaskedArray):
        mask = results.array("mask", array.shape, np.dtype(np.uint8), unit)
    stored = _Stored(
        temporary.array("input", array.shape, array.dtype.newbyteorder("="), unit), mask
    )
    options = {"scheduler": client} if client else {"scheduler": "threads", "num_workers": threads}
    da.store(array.rechunk(unit), stored, lock=False, **options)  # type: ignore[arg-type]
    return stored


def load(output: WritableRaster, source: Raster, *, like: Any, same_shape: bool) -> da.Array:
    """A lazy view of `output`, with the mask, the chunks and the device of the input."""
    mask = source.mask if isinstance(source, _Stored) and same_shape else None
    empty = np.empty((0,) * len(output.shape), output.dtype)
    result = da.map_blocks(
        _Loader(_Stored(output, mask)),
        name=f"mgtiles-result-{secrets.token_hex(8)}",
        chunks=da.core.normalize_chunks(output.write_unit, output.shape),
        meta=empty if mask is None else np.ma.MaskedArray(empty),
    )
    if not isinstance(like, da.Array):
        return result
    if same_shape:
        result = result.rechunk(like.chunks)
    if is_on_gpu(like._meta):
        return result.map_blocks(_to_gpu, meta=like._meta.astype(output.dtype), dtype=output.dtype)
    return result


@dataclass(frozen=True)
class _Loader:
    stored: _Stored

    def __call__(self, block_info: Any = None) -> Any:
        return self.stored.read(tuple(slice(*ends) for ends in block_info[None]["array-location"]))


def _to_gpu(block: Any) -> Any:
    import cupy

    return cupy.asarray(block)
