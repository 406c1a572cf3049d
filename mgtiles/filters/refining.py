"""Refine the solver's result with a sliding-block transform filter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mgtiles.backends.protocol import Array, Backend
from mgtiles.backends.refine import BLOCKS, GUARD_RADIUS, Refinement
from mgtiles.filters.caution import temper

LEAST_VARIANCE = 1e-12  # so that the kernels' quotients fit float32


def reach(three_d: bool) -> tuple[int, int]:
    """How many slices and how many pixels away from an output voxel the inputs are read."""
    slices = max(blocks.depth for blocks in BLOCKS[three_d]) - 1
    pixels = max(blocks.side for blocks in BLOCKS[three_d]) - 1
    return slices, pixels + GUARD_RADIUS + 1  # an absent pixel is filled from its neighbours


def refine(
    backend: Backend,
    noisy: Array,
    pilot: Array,
    *,
    origin: tuple[int, ...],
    core: tuple[slice, ...],
    spectrum: ArrayLike,
    depth_spectrum: ArrayLike,
    strength: float,
    three_d: bool,
    uneven: bool = True,
) -> Array:
    """The filtered core as float32 on the back end's device, NaN where `noisy` is.

    `noisy` and the solver's result, `pilot`, are (depth, height, width) windows that start at
    `origin` in the image. They hold `core` and the `reach` round it, except where the image ends.
    The spectra give the noise's variance in each DCT coefficient of 8 x 8 pixels and of 8 slices;
    only the shape of the second counts. `uneven` says that correlated noise may be stronger than
    that in places, as a camera's is.
    """
    measured = np.maximum(np.asarray(spectrum, np.float64), LEAST_VARIANCE)
    in_plane, share = temper(measured, uneven)
    in_plane = np.maximum(in_plane * strength**2, LEAST_VARIANCE)
    along_depth = np.asarray(depth_spectrum, np.float64)
    along_depth = np.maximum(along_depth / along_depth.mean(), 1e-3)
    bounds = (part.indices(size)[:2] for part, size in zip(core, noisy.shape, strict=True))
    noisy, pilot = (backend.xp.ascontiguousarray(each, np.float32) for each in (noisy, pilot))
    box = tuple(slice(*each) for each in bounds)
    return backend.refine(
        Refinement(noisy, pilot, origin, box, in_plane, along_depth, three_d, share)
    )
