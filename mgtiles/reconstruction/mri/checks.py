"""Catch the usual mistakes in k-space and its mask, and say what they are."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgtiles.errors import InputError, InputTypeError
from mgtiles.reconstruction.slices import SMALLEST_SIDE, refuse_non_finite


def checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) < 2 or 0 in shape or min(shape[-2:]) < SMALLEST_SIDE:
        raise InputError(
            f"k-space has the axes (..., ky, kx), the last two at least {SMALLEST_SIDE} long, "
            f"but this has shape {shape}"
        )
    return shape


def checked_mask(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """True where a sample was taken, with as many axes as k-space."""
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


def root_mean_square(samples: NDArray[Any]) -> float:
    return float(np.linalg.norm(samples.astype(np.complex128)) / np.sqrt(samples.size))


def refuse_uncentred(samples: NDArray[Any]) -> None:
    """An image has most of its power at the lowest frequencies."""
    power = np.abs(samples.astype(np.complex128)) ** 2
    for profile in (power.sum(axis=1), power.sum(axis=0)):
        reach, middle = len(profile) // 16, len(profile) // 2
        ends = profile[np.arange(-reach, reach + 1)].sum()
        if ends > max(profile.sum() / 2, 8 * profile[middle - reach : middle + reach + 1].sum()):
            raise InputError(
                "k-space does not look centred, as its power lies at the edges: "
                "apply numpy.fft.fftshift(..., axes=(-2, -1)) to it and to the mask"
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
