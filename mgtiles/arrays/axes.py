"""Which axes of an array are the plane, the channels and the slices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import InputError

MOST_INFERRED_CHANNELS = 4


@dataclass(frozen=True)
class Axes:
    letters: str  # as in `Image.axes`
    colour: bool | None = False  # whether the channels are RGB; None leaves it to the pixels
    depth: int | None = None  # the axis along which slices may be coupled

    @cached_property
    def plane(self) -> tuple[int, int]:
        return self.letters.index("Y"), self.letters.index("X")

    @cached_property
    def channel(self) -> int | None:
        return next((self.letters.index(c) for c in "SC" if c in self.letters), None)

    @cached_property
    def slices(self) -> tuple[int, ...]:
        """The other axes, with the depth last, so that a stack's slices follow each other."""
        others = (a for a in range(len(self.letters)) if a not in (self.channel, *self.plane))
        return tuple(sorted(others, key=lambda axis: axis == self.depth))

    @cached_property
    def _order(self) -> tuple[int, ...]:
        channel = () if self.channel is None else (self.channel,)
        return (*self.slices, *channel, *self.plane)

    def halo(self, in_plane: int, in_depth: int = 0) -> Shape:
        """Return a halo's size for each axis."""
        sizes: dict[int | None, int] = {
            self.plane[0]: in_plane,
            self.plane[1]: in_plane,
            self.depth: in_depth,
        }
        return tuple(sizes.get(axis, 0) for axis in range(len(self.letters)))

    def planar_shape(self, shape: Shape) -> tuple[int, int, int, int]:
        """Return the numbers of slices, channels, rows and columns."""
        y, x = self.plane
        channels = 1 if self.channel is None else shape[self.channel]
        return math.prod(shape[axis] for axis in self.slices), channels, shape[y], shape[x]

    def to_planar(self, array: Any) -> Any:
        return array.transpose(self._order).reshape(self.planar_shape(array.shape))

    def from_planar(self, planes: Any, shape: Shape) -> Any:
        order = self._order
        unfolded = planes.reshape([shape[axis] for axis in order])
        return unfolded.transpose([order.index(axis) for axis in range(len(order))])


def resolve_axes(
    shape: Shape, declared: str | None, given: str | None, channel_axis: int | None
) -> Axes:
    """Return the axes' roles: from the options if given, else the file, else the shape."""
    if given is not None and len(given) != len(shape):
        raise InputError(f"axes {given!r} needs one letter for each axis of the shape {shape}")
    if channel_axis is not None:
        if len(shape) < 3 or not -len(shape) <= channel_axis < len(shape):
            raise InputError(
                f"channel_axis {channel_axis} does not fit the shape {shape}: "
                "it must be one of its axes, and leave two for the image"
            )
        channel_axis %= len(shape)
    for letters in (given, declared):
        if letters is None:
            continue
        axes = Axes(letters)
        if channel_axis in (None, axes.channel):
            if "S" in letters:
                return Axes(letters, colour=shape[letters.index("S")] >= 3)
            # People write a photograph's axes as YXC, and a fluorescence stack's as CYX.
            return Axes(letters, None if letters is given and letters[-1] == "C" else False)
        if letters is given:
            raise InputError(f"channel_axis {channel_axis} contradicts axes {given!r}: give one")
    if channel_axis is None and _ends_in_channels(shape):
        channel_axis = len(shape) - 1
    return unnamed_axes(len(shape), channel_axis)


def _ends_in_channels(shape: Shape) -> bool:
    return len(shape) > 2 and shape[-1] <= MOST_INFERRED_CHANNELS and min(shape[-3:-1]) > shape[-1]


def unnamed_axes(ndim: int, channel_axis: int | None) -> Axes:
    spare = "Q" * ndim + "TZYX"
    if channel_axis is None:
        return Axes(spare[-ndim:])
    letters = spare[1 - ndim :]
    return Axes(letters[:channel_axis] + "C" + letters[channel_axis:], colour=None)
