"""Check that an image and the settings fit each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.arrays.axes import Axes, resolve_axes
from mgtiles.arrays.nodata import can_hold
from mgtiles.arrays.raster import Raster
from mgtiles.errors import InputError, InputTypeError
from mgtiles.io.model import Image
from mgtiles.settings import Settings


@dataclass(frozen=True)
class CheckedImage:
    """An image as the settings see it. Making one checks that they fit, and reads no pixel."""

    image: Image
    axes: Axes
    nodata: tuple[float, ...]
    dtype: np.dtype[Any]  # of the result
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, image: Image, settings: Settings) -> CheckedImage:
        pixels = image.pixels
        check_pixels(pixels)
        axes = resolve_axes(pixels.shape, image.axes, settings.axes, settings.channel_axis)
        axes = replace(axes, depth=_depth_axis(image, axes, settings))
        dtype = np.dtype(settings.dtype or pixels.dtype)
        channels = axes.planar_shape(pixels.shape)[1]
        # One value fewer than there are channels may leave out an alpha channel.
        if settings.sigma is not None and len(settings.sigma) not in (1, channels, channels - 1):
            raise InputError(
                f"sigma has {len(settings.sigma)} values but the image has {channels} channel(s): "
                "give one value or one for each, or name the channels with channel_axis"
            )
        given = settings.nodata
        if given is not None and np.isfinite(given) and not can_hold(pixels.dtype, given):
            raise InputError(f"nodata {given} is not a value that {pixels.dtype} pixels can have")
        declared = image.nodata if given is None else (given,)
        nodata = tuple(value for value in declared if can_hold(pixels.dtype, value))
        for value in nodata:
            if not can_hold(dtype, value):
                raise InputError(f"dtype {dtype} cannot hold the nodata value {value}: widen it")
        return cls(image, axes, nodata, dtype, _notes(image, axes, settings))

    @property
    def channel_names(self) -> tuple[str, ...]:
        """One for each channel, or none."""
        names = self.image.metadata.channel_names
        return names if len(names) == self.axes.planar_shape(self.image.pixels.shape)[1] else ()


def _notes(image: Image, axes: Axes, settings: Settings) -> tuple[str, ...]:
    """Return the image's notes. One says which plane was taken, if and only if that is a guess."""
    others = tuple(note for note in image.notes if not note.startswith("took ("))
    if settings.axes is not None or settings.channel_axis is not None:
        return others
    if image.axes is not None or others != image.notes or not axes.slices:
        return image.notes
    height, width = (image.pixels.shape[axis] for axis in axes.plane)
    guess = f"the axes have no names, so they were taken as {axes.letters}"
    return (*others, f"{guess}, with an image plane of {height} x {width}; axes overrides that")


def _depth_axis(image: Image, axes: Axes, settings: Settings) -> int | None:
    """Return the axis that is asked for, else Z, else the only unnamed axis of a plain stack."""
    if settings.refine in ("off", "2d") and settings.noise != "auto":
        return None
    letters, asked = axes.letters, settings.depth_axis
    choices = [axis for axis in axes.slices if letters[axis] != "C"]
    if asked is None:
        unnamed = [a for a in choices if letters[a] in "QI" and image.pixels.shape[a] > 1]
        found = [letters.index("Z")] if "Z" in letters else unnamed
    elif isinstance(asked, str):
        found = [axis for axis in choices if letters[axis] == asked]
    else:
        found = [axis for axis in choices if asked in (axis, axis - len(letters))]
    if len(found) == 1:
        return found[0]
    # A flat variable of a dataset must not stop the job of its volumes.
    if (asked is None and settings.refine != "3d") or (image.name and not choices):
        return None
    offer = " or ".join(f"{letters[axis]!r}" for axis in choices)
    fix = f"give depth_axis {offer}" if choices else "use refine='2d', or name the axes with axes"
    what = (
        "refine='3d' needs a Z axis" if asked is None else f"depth_axis {asked!r} must hold slices"
    )
    raise InputError(f"{what}, and the image's axes are {letters}: {fix}")


def check_pixels(pixels: Raster) -> None:
    if pixels.dtype.kind == "b":
        raise InputTypeError("the image is boolean, one bit per pixel: denoising needs grey levels")
    if pixels.dtype.kind == "c":
        raise InputTypeError("the image is complex: denoise its real and imaginary parts, or abs()")
    if pixels.dtype.kind not in "iuf":
        raise InputTypeError(f"the image holds {pixels.dtype}: it needs integers or floats")
    if len(pixels.shape) < 2:
        raise InputError(f"an image needs at least 2 axes, but the shape is {pixels.shape}")
    if 0 in pixels.shape:
        raise InputError(f"the image is empty: its shape is {pixels.shape}")
