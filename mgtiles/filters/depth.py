"""Decide from a sample whether neighbouring slices are alike enough to be filtered together."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgtiles.backends.refine import SIDE, Reals, dct_matrix

FREQUENCIES = 4  # along each axis: higher ones hold little but noise
FAINT = 0.03  # detail with less than this share of the noise's variance counts as shared
ALIKE = 0.3  # from this likeness on, 3-D is better
UNRELATED = 0.08  # below this one, it does harm


class Stack(NamedTuple):
    """Consecutive slices of one plane, on the host. The fields are as for `refine`."""

    noisy: NDArray[np.float32]
    spectrum: ArrayLike
    depth_spectrum: ArrayLike


class DepthChoice(NamedTuple):
    three_d: bool  # whether 3-D is expected to be better than 2-D
    unrelated: bool  # whether the slices share so little that 3-D deserves a warning
    likeness: float  # of neighbouring slices' detail: 0 if unrelated, 1 if the same


def choose_depth(stacks: Iterable[Stack]) -> DepthChoice:
    """Whether to filter in 3-D, judged by the correlation of detail from one slice to the next."""
    shared, detail, weight = sum(map(_evidence, stacks), np.zeros(3))
    if not weight:
        return DepthChoice(three_d=False, unrelated=False, likeness=0.0)
    likeness = (shared + FAINT * weight) / (max(detail, 0) + FAINT * weight)
    likeness = float(np.clip(likeness, 0, 1))
    return DepthChoice(likeness >= ALIKE, likeness < UNRELATED, likeness)


def _evidence(stack: Stack) -> Reals:
    """Weighted sums of the detail's covariance between slices, of its variance, and of 1."""
    coefficients = _detail(stack.noisy, np.asarray(stack.spectrum, np.float64))
    first, second = coefficients[:-1], coefficients[1:]
    products, squares = (first * second).mean(axis=-1), (first**2 + second**2).mean(axis=-1) / 2
    usable = squares > 1e-3  # neither absent nor blank
    # A strong edge must not outvote all else. One weight serves a block through all its slices.
    energy = np.where(usable, squares, 0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    weights = np.broadcast_to(1 / (1 + energy), usable.shape)[usable]
    terms = products[usable] - _correlation(stack.depth_spectrum), squares[usable] - 1, 1
    return np.array([np.sum(weights * term) for term in terms])


def _detail(noisy: NDArray[np.float32], spectrum: Reals) -> Reals:
    """The low frequencies of each block in units of their noise: (slice, row, column, which)."""
    depth, height, width = noisy.shape
    rows, columns = min(height, SIDE), min(width, SIDE)
    whole = noisy[:, : height - height % rows, : width - width % columns].astype(np.float64)
    blocks = whole.reshape(depth, height // rows, rows, width // columns, columns).swapaxes(2, 3)
    low = dct_matrix(rows)[:FREQUENCIES] @ blocks @ dct_matrix(columns)[:FREQUENCIES].T
    low /= np.sqrt(spectrum[: low.shape[-2], : low.shape[-1]])
    flat = low.reshape(*low.shape[:3], -1)
    return np.asarray(flat[..., 1:] if flat.shape[-1] > 1 else 0 * flat)


def _correlation(depth_spectrum: ArrayLike) -> float:
    """Of the noise in neighbouring slices."""
    matrix = dct_matrix(SIDE)
    covariance = matrix.T * np.asarray(depth_spectrum) @ matrix
    return float(np.diag(covariance, 1).mean() / np.diag(covariance).mean())
