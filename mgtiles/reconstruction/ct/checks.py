"""Catch the usual mistakes in a sinogram's layout and angles, and say what they are."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgtiles import validation
from mgtiles.errors import InputError, InputTypeError
from mgtiles.reconstruction.slices import SMALLEST_SIDE, Index, refuse_non_finite

LAYOUT = "(angle, detector) or (angle, row, detector)"
TRANSPOSE = "scikit-image's radon returns (detector, angle), so pass its .T"
RADIAN_RANGE = 2 * np.pi + 0.01


def checked_angles(shape: tuple[int, ...], angles: ArrayLike | None) -> NDArray[np.float64]:
    """Return the angles in degrees, one for each view of a sinogram of this shape."""
    if len(shape) not in (2, 3):
        raise InputError(f"a sinogram has the axes {LAYOUT}, but this one has shape {shape}")
    degrees = np.linspace(0, 180, shape[0], endpoint=False) if angles is None else _numbers(angles)
    _check_count(shape, len(degrees))
    refuse_small(shape)
    if len(degrees) > 1 and np.ptp(degrees) == 0:
        raise InputError(f"every angle is {degrees[0]:g}: give each view's own angle, in degrees")
    if len(degrees) > 1 and np.ptp(degrees) <= RADIAN_RANGE:
        raise InputError(
            f"the angles run only from {degrees.min():.4g} to {degrees.max():.4g}, which looks "
            "like radians: give them in degrees (multiply by 180 / pi)"
        )
    return degrees


def refuse_small(shape: tuple[int, ...]) -> None:
    if 0 in shape or shape[-1] < SMALLEST_SIDE:
        raise InputError(
            f"a sinogram of shape {shape} is too small: its axes are {LAYOUT}, "
            f"with at least {SMALLEST_SIDE} detector bins"
        )


def checked_center(center: Any, bins: int) -> float | None:
    """Return the detector bin under the axis, or None if it is to be found."""
    if center is None:
        return float(bins // 2)
    if isinstance(center, str) and center == "auto":
        return None
    if not 0 <= validation.real("center", center) <= bins - 1:
        raise InputError(
            f"center is the detector bin under the rotation axis, from 0 to {bins - 1} "
            f"({bins // 2} by default) or 'auto', not {center!r}"
        )
    return float(center)


def refuse_complex(data: NDArray[Any]) -> None:
    if data.dtype.kind not in "biuf":
        raise InputTypeError(
            f"a sinogram holds real numbers, not {data.dtype}: is this MRI k-space?"
        )


def refuse_gaps(sinogram: NDArray[Any], index: Index) -> None:
    fix = "replace them, or give the raw counts with their flats, whose dead pixels are filled in"
    refuse_non_finite(sinogram, "the sinogram", fix, index)


def refuse_transposed(sinogram: NDArray[Any]) -> None:
    """Refuse data whose columns have equal sums: it is each view that holds the whole object."""
    views, bins = (sinogram.sum(axis=axis, dtype=np.float64) for axis in (1, 0))
    views_vary = views.std() > 0.1 * abs(views.mean())
    if views_vary and bins.std() < 0.03 * abs(bins.mean()):
        raise InputError(
            "the sinogram looks transposed, as its columns have equal sums and its rows do not: "
            f"its axes must be {LAYOUT}; {TRANSPOSE}"
        )


def _numbers(angles: ArrayLike) -> NDArray[np.float64]:
    given = np.asarray(angles)
    if given.dtype.kind not in "iuf":
        raise InputTypeError(
            f"angles must be a sequence of numbers, in degrees, not {angles!r:.60}"
        )
    if given.ndim == 0 or given.size not in given.shape:
        found = f"the single number {given}" if given.ndim == 0 else f"shape {given.shape}"
        raise InputError(f"angles must be a sequence of one angle for each view, not {found}")
    if not np.isfinite(given).all():
        raise InputError("angles holds NaN or infinite values: leave out those views")
    return given.astype(np.float64).ravel()


def _check_count(shape: tuple[int, ...], count: int) -> None:
    if count == shape[0]:
        return
    if count in shape:
        fix = TRANSPOSE if len(shape) == 2 else f"move axis {shape.index(count)} to the front"
        raise InputError(
            f"the sinogram looks transposed: there are {count} angles and its shape is {shape}, "
            f"but its axes must be {LAYOUT}; {fix}"
        )
    raise InputError(
        f"the number of angles, {count}, does not match the {shape[0]} views of the sinogram "
        f"(shape {shape}, read as {LAYOUT}): give one angle for each view"
    )
