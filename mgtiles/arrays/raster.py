"""Arrays that are read and written a window at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent


class Raster(Protocol):
    """Pixels that threads can read at once. One in a file pickles as a reference to the file."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def chunks(self) -> Shape:
        """The unit that a read decodes whole: all ones where any window is cheap."""

    def read(self, box: Box) -> Any:
        """Return the pixels of `box`, perhaps as a view. A failure names the file or the chunk."""


class WritableRaster(Raster, Protocol):
    @property
    def write_unit(self) -> Shape:
        """The chunk or shard: boxes made of whole units can be written at the same time."""

    def write(self, box: Box, values: Any) -> None:
        """Replace each unit whole or not at all, whatever a killed writer left in its place."""


@dataclass(frozen=True, eq=False)
class MemoryRaster:
    """A NumPy, masked or CuPy array. Reads are views."""

    array: Any

    @property
    def shape(self) -> Shape:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def chunks(self) -> Shape:
        return (1,) * self.array.ndim

    @property
    def write_unit(self) -> Shape:
        return self.chunks

    def read(self, box: Box) -> Any:
        return self.array[box]

    def write(self, box: Box, values: Any) -> None:
        self.array[box] = values


@dataclass(frozen=True)
class Rearranged:
    """A raster whose axis `i` is axis `order[i]` of `base`, or a new one of length 1 for None.

    The axes of `base` that `order` leaves out must have length 1.
    """

    base: Any
    order: tuple[int | None, ...]

    @property
    def shape(self) -> Shape:
        return rearrange(self.base.shape, self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.base.dtype

    @property
    def chunks(self) -> Shape:
        return rearrange(self.base.chunks, self.order)

    @property
    def write_unit(self) -> Shape:
        return rearrange(self.base.write_unit, self.order)

    def read(self, box: Box) -> Any:
        values = self.base.read(self._in_base(box))
        return values.transpose(_completed(self.order, values.ndim)).reshape(extent(box))

    def write(self, box: Box, values: Any) -> None:
        inner = self._in_base(box)
        back = inverse(self.order, len(inner))
        self.base.write(inner, values.transpose(_completed(back, len(box))).reshape(extent(inner)))

    def _in_base(self, box: Box) -> Box:
        back = inverse(self.order, len(self.base.shape))
        return tuple(slice(0, 1) if axis is None else box[axis] for axis in back)


def assembled(
    shape: Shape, dtype: np.dtype[Any], fill: Any, pieces: Iterable[tuple[Box, Any]]
) -> np.ndarray:
    """Return the array that `pieces` tile, where None is `fill`. A lone piece is not copied."""
    values = None
    for place, piece in pieces:
        if piece is not None and piece.size == math.prod(shape):
            return piece.reshape(shape).astype(dtype, copy=False)
        if values is None:
            values = np.empty(shape, dtype)
        values[place] = fill if piece is None else piece
    return np.empty(shape, dtype) if values is None else values


def stacked(layers: Iterable[Any], count: int, dtype: np.dtype[Any]) -> Any:
    """Return `count` arrays along a new first axis, holding only one of them at a time."""
    values: Any = None
    for place, layer in enumerate(layers):
        if values is None:
            values = np.empty((count, *layer.shape), dtype)
        if np.ma.isMaskedArray(layer) and not np.ma.isMaskedArray(values):
            values = np.ma.MaskedArray(values, mask=False)
        values[place] = np.ma.getdata(layer)
        if np.ma.isMaskedArray(layer):
            values.mask[place] = np.ma.getmaskarray(layer)
    return values


def rearrange(shape: Shape, order: tuple[int | None, ...]) -> Shape:
    """Return `shape` as `Rearranged` would show it."""
    return tuple(1 if axis is None else shape[axis] for axis in order)


def inverse(order: tuple[int | None, ...], ndim: int) -> tuple[int | None, ...]:
    """Return the order that gives back the `ndim` axes that `order` was applied to."""
    return tuple(order.index(axis) if axis in order else None for axis in range(ndim))


def _completed(order: tuple[int | None, ...], ndim: int) -> list[int]:
    kept = [axis for axis in order if axis is not None]
    return kept + [axis for axis in range(ndim) if axis not in kept]
