"""Deflate, HDF5's usual filter, outside the library.

h5py lets one thread at a time into HDF5, which would so decode every chunk of a process in turn.
Here the library only fetches and stores the bytes, and libdeflate, which is faster, does the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from mgtiles.arrays.boxes import Shape, whole

_DEFLATE, _SHUFFLE = 1, 2
_SMALLEST_CHUNK_BYTES = 2**14  # below this, a call from Python costs more than it saves


def is_worthwhile(dataset: Any) -> bool:
    """Return whether `dataset` has large chunks of plain numbers, and no other filter."""
    if not dataset.chunks or dataset.dtype.kind not in "iuf":
        return False
    from h5py import h5t

    return (
        _filters(dataset) in ((_DEFLATE,), (_SHUFFLE, _DEFLATE))
        and math.prod(dataset.chunks) * dataset.dtype.itemsize >= _SMALLEST_CHUNK_BYTES
        and dataset.id.get_type() == h5t.py_create(dataset.dtype)  # not 12 bits in 16, say
    )


@dataclass(frozen=True)
class Codec:
    shape: Shape
    dtype: np.dtype[Any]
    filters: tuple[int, ...]

    @classmethod
    def of(cls, dataset: Any) -> Codec:
        return cls(dataset.chunks, dataset.dtype, _filters(dataset))

    def fetch(self, dataset: Any, position: Shape) -> tuple[int, bytes] | None:
        """Return a chunk's mask of skipped filters and its bytes, or None if it is unwritten."""
        corner = tuple(index * step for index, step in zip(position, self.shape, strict=True))
        try:
            return dataset.id.read_direct_chunk(corner)
        except (RuntimeError, OSError, ValueError):
            if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:
                return None
            raise

    def decode(self, skipped: int, data: Any) -> np.ndarray:
        applied = [code for bit, code in enumerate(self.filters) if not skipped >> bit & 1]
        size = self.dtype.itemsize
        if _DEFLATE in applied:
            data = imagecodecs.deflate_decode(data, out=math.prod(self.shape) * size)
        values = np.frombuffer(data, np.uint8)
        if _SHUFFLE in applied and size > 1:
            values = np.stack(tuple(values.reshape(size, -1)), axis=1)
        return values.view(self.dtype).reshape(self.shape)

    def encode(self, values: np.ndarray) -> bytes:
        chunk = np.zeros(self.shape, self.dtype)
        chunk[whole(values.shape)] = values
        data = chunk.reshape(-1, 1).view(np.uint8)
        shuffled: Any = np.ascontiguousarray(data.T) if _SHUFFLE in self.filters else data
        return bytes(imagecodecs.deflate_encode(shuffled, level=1))


def _filters(dataset: Any) -> tuple[int, ...]:
    settings = dataset.id.get_create_plist()
    return tuple(settings.get_filter(number)[0] for number in range(settings.get_nfilters()))
