"""Catch the usual mistakes in k-space and its mask, and say what they are."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgtiles.errors import InputError, InputTypeError
from mgtiles.reconstruction.mri.plausibility import MOST_COILS, may_end_in_coils
from mgtiles.reconstruction.slices import SMALLEST_SIDE, Index, refuse_non_finite


def checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) < 2 or 0 in shape or min(shape[-2:]) < SMALLEST_SIDE:
        raise InputError(
            f"k-space has the axes (..., ky, kx), the last two at least {SMALLEST_SIDE} long, "
            f"but this has shape {shape}{_advice_on_coils(shape)}"
        )
    return shape


def checked_coil_axis(coil_axis: int, shape: tuple[int, ...]) -> int:
    """Return the axis counted from the front."""
    if not -len(shape) <= coil_axis < len(shape):
        raise InputError(f"coil_axis {coil_axis} is not an axis of k-space, whose shape is {shape}")
    axis = coil_axis % len(shape)
    plane = [shape[other] for other in plane_axes(shape, axis)]
    if 0 in shape or len(plane) < 2 or min(plane) < SMALLEST_SIDE:
        raise InputError(
            f"beside coil_axis {coil_axis}, k-space needs the axes ky and kx, each at least "
            f"{SMALLEST_SIDE} long, but its shape is {shape}"
        )
    if shape[axis] > MOST_COILS or shape[axis] > 2 * min(plane):
        raise InputError(
            f"coil_axis {coil_axis} of the shape {shape} would mean {shape[axis]} coils and "
            f"k-space of {plane[0]} x {plane[1]}: give the coils' axis, counted from 0"
        )
    return axis


def plane_axes(shape: tuple[int, ...], coil_axis: int) -> list[int]:
    """Return ky and kx: the last two axes that are longer than 1 and not the coils'."""
    return [axis for axis, length in enumerate(shape) if axis != coil_axis and length > 1][-2:]


def maps_axes(
    maps: tuple[int, ...], shape: tuple[int, ...], coil_axis: int
) -> tuple[int | None, ...]:
    """Return, for each axis of k-space, the axis of maps of that shape that goes with it."""
    own = sorted((coil_axis, *plane_axes(shape, coil_axis)))
    for axes in (list(range(len(shape))), own):
        if len(axes) == len(maps) and all(
            length == shape[axis] or (length == 1 and axis not in own)
            for axis, length in zip(axes, maps, strict=True)
        ):
            return tuple(axes.index(axis) if axis in axes else None for axis in range(len(shape)))
    raise InputError(
        f"maps of shape {maps} do not fit k-space of {shape}: give them its shape, or "
        f"{tuple(shape[axis] for axis in own)} for the same maps in every slice"
    )


def checked_coil_mask(mask: ArrayLike, shape: tuple[int, ...], coil_axis: int) -> NDArray[np.bool_]:
    """Return `checked_mask` of a mask that may lack the coil axis."""
    given, plane = np.asarray(mask), plane_axes(shape, coil_axis)
    if given.ndim >= len(shape):
        return checked_mask(given, shape)
    axes = plane if given.ndim <= 2 else [a for a in range(len(shape)) if a != coil_axis]
    checked = checked_mask(given, tuple(shape[axis] for axis in axes))
    return np.expand_dims(checked, [axis for axis in range(len(shape)) if axis not in axes])


def checked_mask(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return True where a sample was taken, with as many axes as k-space."""
    given = np.asarray(mask)
    if given.dtype.kind not in "biufc":
        raise InputTypeError(f"mask must be an array, non-zero where sampled, not {mask!r:.60}")
    refuse_non_finite(given, "the mask", "write 0 where nothing was sampled")
    padded = (1,) * (len(shape) - given.ndim) + given.shape
    if len(padded) > len(shape) or any(m not in (1, k) for m, k in zip(padded, shape, strict=True)):
        fix = "transpose it" if given.shape == shape[:-3:-1] else f"give one of shape {shape[-2:]}"
        raise InputError(f"a mask of shape {given.shape} does not fit k-space of {shape}: {fix}")
    if not given.any():
        raise InputError("the mask is all zero: make it non-zero where k-space was sampled")
    return (given != 0).reshape(padded)


def checked_samples(data: NDArray[Any], mask: NDArray[np.bool_], index: Index = ()) -> NDArray[Any]:
    """Return one slice's data, with zeros where it was not sampled."""
    refuse_real(data.dtype)
    samples = np.where(mask, data, 0)
    refuse_non_finite(samples, "k-space", "leave them out of the mask", index)
    return samples


def refuse_real(dtype: np.dtype[Any]) -> None:
    if dtype.kind != "c":
        raise InputTypeError(
            f"k-space must be complex, not {dtype}: if its real and imaginary parts are "
            "stored apart, pass real + 1j * imaginary"
        )


def refuse_uncentred(samples: NDArray[Any], stack_shape: tuple[int, ...] = ()) -> None:
    """Refuse k-space with its power at the edges: an image has most at the lowest frequencies."""
    power = np.abs(samples.astype(np.complex128)) ** 2
    for profile in (power.sum(axis=1), power.sum(axis=0)):
        reach, middle = len(profile) // 16, len(profile) // 2
        ends = profile[np.arange(-reach, reach + 1)].sum()
        if ends > max(profile.sum() / 2, 8 * profile[middle - reach : middle + reach + 1].sum()):
            raise InputError(
                "k-space does not look centred, as its power lies at the edges: "
                "apply numpy.fft.fftshift(..., axes=(-2, -1)) to it and to the mask"
                + _advice_on_coils(stack_shape)
            )


def refuse_foreign_mask(data: NDArray[Any], mask: NDArray[np.bool_]) -> None:
    held = np.isfinite(data) & (data != 0)
    empty, ignored = int((mask & ~held).sum()), int((held & ~mask).sum())
    if min(empty, ignored) > mask.sum() / 4:
        raise InputError(
            f"the mask does not match k-space: it takes {empty} samples that are zero and leaves "
            f"out {ignored} that are not; see whether it is inverted, transposed or not centred, "
            "or give no mask"
        )


def _advice_on_coils(shape: tuple[int, ...]) -> str:
    return "; if its last axis holds coils, pass coil_axis -1" if may_end_in_coils(shape) else ""
