"""NetCDF 3, in its three variants: a short header, and then plain big-endian arrays.

It is read here because the C library gives zeros for the missing end of a truncated file, cannot be
used from two threads, and opens no object store, while SciPy's reader lacks CDF-5.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, round_up
from mgtiles.arrays.raster import stacked
from mgtiles.io.damage import check_size, damaged, decoding
from mgtiles.io.formats.cf.dataset import Dataset, Variable
from mgtiles.io.formats.hdf5.file import plain
from mgtiles.io.formats.raw import RawRaster
from mgtiles.io.storage.location import Location

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))


@dataclass(frozen=True)
class RecordRaster:
    """An array whose slices along the first axis lie `stride` bytes apart, between others'."""

    location: Location
    offset: int
    stride: int
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def chunks(self) -> Shape:
        return (1, *self._record(0).chunks) if self.shape else ()

    def read(self, box: Box) -> np.ndarray:
        numbers = range(box[0].start, box[0].stop) if box else range(1)
        if len(box) > 1:
            records = (self._record(number).read(box[1:]) for number in numbers)
            return stacked(records, len(numbers), self.dtype)
        starts = (self.offset + number * self.stride for number in numbers)
        spans = [(self.location.name, start, start + self.dtype.itemsize) for start in starts]
        data = b"".join(part or b"" for part in self.location.parent.read_many(spans))
        with decoding(self.location):
            return np.frombuffer(data, self.dtype).reshape((len(numbers),)[: len(box)])

    def _record(self, number: int) -> RawRaster:
        offset = self.offset + number * self.stride
        return RawRaster(self.location, offset, self.shape[1:], self.dtype)


def read_dataset(location: Location) -> Dataset:
    """Return the file's variables, unless it is too short to hold them."""
    with location.open() as file, decoding(location):
        header = _Header(file)
        records = header.count()
        lengths = header.named(header.count)
        attributes, entries = header.named(header.attribute), header.named(header.variable)
        names = list(lengths)
        dimensions = {name: tuple(names[n] for n in entry[0]) for name, entry in entries.items()}
    unlimited = {name for name in lengths if not lengths[name]}
    growing = [name for name in entries if unlimited & set(dimensions[name][:1])]
    sizes = {
        name: math.prod(lengths[own] or 1 for own in dimensions[name]) * entry[2].itemsize
        for name, entry in entries.items()
    }
    stride = sum(round_up(sizes[name], 4 if len(growing) > 1 else 1) for name in growing)
    if records == 256**header.width - 1 and growing:  # written as a stream, and never counted
        records = (header.size - min(entries[name][3] for name in growing)) // stride
    variables = {}
    for name, (_, own, dtype, offset) in entries.items():
        shape = tuple(lengths[dimension] or records for dimension in dimensions[name])
        check_size(f"{name} in {location}", shape, (), dtype)
        end = offset + sizes[name] + (stride * (records - 1) if name in growing else 0)
        if end > header.size and 0 not in shape:
            raise damaged(location, f"{name} runs to byte {end}, and it has {header.size}")
        pixels: Any = RawRaster(location, offset, shape, dtype)
        if name in growing or not shape:
            pixels = RecordRaster(location, offset, stride, shape, dtype)
        variables[name] = Variable(dimensions[name], own, pixels)
    return Dataset(variables, {"": attributes}, {name: name in unlimited for name in names})


class _Header:
    """Reads the parts of a header in turn."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size = file, file.seek(0, 2)
        file.seek(3)
        self._version = file.read(1)[0]
        self.width = 8 if self._version == 5 else 4  # of a count

    def count(self, width: int | None = None) -> int:
        return int.from_bytes(self._bytes(width or self.width))

    def named(self, read: Callable[[], Any]) -> dict[str, Any]:
        self._bytes(4)  # says what kind of list this is
        items = {}
        for _ in range(self.count()):
            if not (name := self._bytes(self.count()).decode()):
                raise ValueError("its header has an empty name")
            items[name] = read()
        return items

    def attribute(self) -> Any:
        dtype = self._dtype()
        data = self._bytes(self.count() * dtype.itemsize)
        if dtype.kind == "S":
            return plain(data.rstrip(b"\0"))
        return plain(np.frombuffer(data, dtype).astype(dtype.newbyteorder("=")))

    def variable(self) -> tuple[list[int], dict[str, Any], np.dtype[Any], int]:
        """Return the numbers of its dimensions, its attributes, its type and its offset."""
        dimensions = np.frombuffer(self._bytes(self.count() * self.width), f">u{self.width}")
        attributes, dtype = self.named(self.attribute), self._dtype()
        self.count()  # its size, which may have overflowed
        return dimensions.tolist(), attributes, dtype, self.count(4 if self._version == 1 else 8)

    def _dtype(self) -> np.dtype[Any]:
        if (code := self.count(4)) not in _TYPES:
            raise ValueError(f"its header names the type {code}")
        return np.dtype(f">{_TYPES[code]}")

    def _bytes(self, length: int) -> bytes:
        if length > min(self.size - self._file.tell(), 2**28):
            raise ValueError("it ends inside its header")
        return self._file.read(round_up(length, 4))[:length]
