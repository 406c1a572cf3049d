"""Decide from a sample whether neighbouring slices are alike enough to be filtered together."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Stack(NamedTuple):
    """Consecutive slices of one plane, on the host. The fields are as for `refine`."""

    noisy: NDArray[np.float32]
    pilot: NDArray[np.float32]
    spectrum: ArrayLike
    depth_spectrum: ArrayLike


class DepthChoice(NamedTuple):
    three_d: bool  # whether 3-D is expected to be better than 2-D
    unrelated: bool  # whether the slices share so little that 3-D deserves a warning
    likeness: float  # of neighbouring slices' detail: 0 if unrelated, 1 if the same


def choose_depth(stacks: Iterable[Stack]) -> DepthChoice:
    """Whether to filter in 3-D, judged by how alike the detail of neighbouring slices is."""
    shared = total = 0.0
    for stack in stacks:
        pilot = np.where(np.isnan(stack.noisy), np.nan, stack.pilot)
        for axis in (1, 2):
            detail = np.tanh(np.diff(pilot, axis=axis))
            first, second = detail[:-1], detail[1:]
            shared += float(np.nansum(first * second))
            total += float(np.nansum(first**2 + second**2)) / 2
    likeness = shared / total if total else 0.0
    return DepthChoice(likeness > 0.2, total > 0 and likeness < 0.1, likeness)
