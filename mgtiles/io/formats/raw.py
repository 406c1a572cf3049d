"""Windows of an array that lies uncompressed, in C order, inside a file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent
from mgtiles.io.damage import damaged, decoding, vanished
from mgtiles.io.storage.location import Location

_SHORTEST_REQUEST = 4096  # pixels


@dataclass(frozen=True)
class RawRaster:
    location: Location
    offset: int
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def chunks(self) -> Shape:
        """Any window of a local file is mapped; a remote one is fetched in whole rows."""
        chunks = [1] * len(self.shape)
        for axis in reversed(range(len(chunks))):
            if not self.location.is_local and math.prod(chunks) < _SHORTEST_REQUEST:
                is_row = math.prod(chunks) <= 4  # only colours so far
                chunks[axis] = self.shape[axis] if is_row else min(self.shape[axis], 16)
                if chunks[axis] < self.shape[axis]:
                    break
        return tuple(chunks)

    def read(self, box: Box) -> np.ndarray:
        if self.location.is_local:
            # A mapping per read, so that the pages it touched do not stay in the process.
            with decoding(self.location):
                mapped = np.memmap(self.location.path, self.dtype, "r", self.offset, self.shape)
            return np.array(mapped[box])
        fetched = tuple(
            slice(0, length) if step == length else side
            for side, step, length in zip(box, self.chunks, self.shape, strict=True)
        )
        size = self.dtype.itemsize
        spans = [
            (self.location.name, self.offset + start * size, self.offset + (start + count) * size)
            for start, count in runs(self.shape, fetched)
        ]
        parts = list(self.location.parent.read_many(spans))
        if None in parts:
            raise vanished(self.location)
        data = b"".join(filter(None, parts))
        if len(data) != math.prod(extent(fetched)) * size:
            raise damaged(self.location, "it ends before its pixels do")
        inside = (
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, fetched, strict=True)
        )
        return np.frombuffer(data, self.dtype).reshape(extent(fetched))[tuple(inside)]


def runs(shape: Shape, box: Box) -> Iterator[tuple[int, int]]:
    """The start and the length of each unbroken run of `box` in a C-ordered array."""
    sides = extent(box)
    cut = max((axis for axis, side in enumerate(sides) if side != shape[axis]), default=0)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(cut + 1)]
    for index in product(*(range(side.start, side.stop) for side in box[:cut])):
        start = sum(i * stride for i, stride in zip((*index, box[cut].start), strides, strict=True))
        yield start, sides[cut] * strides[cut]
