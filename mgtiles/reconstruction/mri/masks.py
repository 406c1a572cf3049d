"""Sampling patterns for centred k-space."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mgtiles.errors import InputError

CENTRAL_SHARE = 0.3  # of the lines taken, those that form an unbroken band through the centre


def cartesian_mask(shape: tuple[int, int], fraction: float, *, seed: int = 0) -> NDArray[np.bool_]:
    """Return a mask of whole rows: a central band, and random rows that thin out away from it.

    Parameters
    ----------
    shape : tuple of int
        The shape of centred k-space, (ky, kx).
    fraction : float
        The share of the samples to take, above 0 and at most 1, to the nearest row.
    seed : int, default 0
        The same seed picks the same rows.

    Returns
    -------
    numpy.ndarray
        True where k-space is sampled.

    Raises
    ------
    ValueError
        If `shape` or `fraction` is out of range.

    Examples
    --------
    >>> import mgtiles
    >>> float(mgtiles.cartesian_mask((200, 256), 0.2).mean())
    0.2
    """
    height, width = _checked(shape, fraction)
    count = max(1, round(fraction * height))
    distance = np.abs(np.arange(height) - height // 2)
    # An exponential race draws rows without replacement, at rates that fall with the distance.
    rates = (1 - distance / (height // 2 + 1)) ** 3
    arrivals = np.random.default_rng(seed).exponential(size=height) / rates
    arrivals[distance <= CENTRAL_SHARE * count / 2] = 0
    mask = np.zeros((height, width), bool)
    mask[np.argsort(arrivals, kind="stable")[:count]] = True
    return mask


def radial_mask(shape: tuple[int, int], fraction: float) -> NDArray[np.bool_]:
    """Return a mask of evenly spaced spokes through the centre, drawn on the Cartesian grid.

    Parameters
    ----------
    shape : tuple of int
        The shape of centred k-space, (ky, kx).
    fraction : float
        The share of the samples to take, above 0 and at most 1, to the nearest spoke.

    Returns
    -------
    numpy.ndarray
        True where k-space is sampled.

    Raises
    ------
    ValueError
        If `shape` or `fraction` is out of range.

    Examples
    --------
    >>> import mgtiles
    >>> round(float(mgtiles.radial_mask((256, 256), 0.1265).mean()), 2)
    0.13
    """
    height, width = _checked(shape, fraction)
    if fraction == 1:
        return np.ones((height, width), bool)
    few, many = 1, 4 * max(height, width)  # so many spokes leave no gap
    while many - few > 1:
        middle = (few + many) // 2
        if _spokes(height, width, middle).mean() < fraction:
            few = middle
        else:
            many = middle
    masks = (_spokes(height, width, count) for count in (few, many))
    return min(masks, key=lambda mask: abs(mask.mean() - fraction))


def _spokes(height: int, width: int, count: int) -> NDArray[np.bool_]:
    angles = np.pi * np.arange(count)[:, None] / count
    down, across = height * np.sin(angles), width * np.cos(angles)
    reach = max(height, width) // 2
    steps = np.arange(-reach, reach + 1) / np.maximum(np.abs(down), np.abs(across))
    rows = np.rint(steps * down).astype(int) + height // 2
    columns = np.rint(steps * across).astype(int) + width // 2
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    mask = np.zeros((height, width), bool)
    mask[rows[inside], columns[inside]] = True
    return mask


def _checked(shape: tuple[int, int], fraction: float) -> tuple[int, int]:
    if np.shape(shape) != (2,) or np.asarray(shape).dtype.kind not in "iu" or min(shape) < 1:
        raise InputError(f"shape must be two positive whole numbers, (ky, kx), not {shape!r}")
    if not 0 < fraction <= 1:
        raise InputError(f"fraction must be above 0 and at most 1 (0.2 for 20 %), not {fraction!r}")
    return shape
