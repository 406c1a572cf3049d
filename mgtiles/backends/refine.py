"""What the refining filter asks of a back end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array

SIDE = 8  # of the blocks in which the noise's spectrum is measured


@dataclass(frozen=True)
class Refinement:
    """One window of one plane to filter. Whatever lies beyond it is taken to be absent."""

    noisy: Array  # (depth, height, width), float32, C order, on the device; NaN where absent
    pilot: Array  # the solver's result, likewise; it may hold anything at absent pixels
    origin: tuple[int, ...]  # of noisy[0, 0, 0] in the whole image, which anchors the blocks
    core: tuple[slice, ...]  # the part to return, each slice with a start and a stop
    spectrum: NDArray[np.float64]  # (SIDE, SIDE): the noise's variance in each DCT coefficient
    depth_spectrum: NDArray[np.float64]  # (SIDE,): its factor along the depth, with a mean of 1
    three_d: bool
