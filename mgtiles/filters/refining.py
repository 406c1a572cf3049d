"""Refine the solver's result with a sliding-block transform filter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mgtiles.backends.protocol import Array, Backend
from mgtiles.backends.refine import Refinement


def reach(three_d: bool) -> tuple[int, int]:
    """How many slices and how many pixels away from an output voxel the inputs are read."""
    return (7 if three_d else 0), 11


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
) -> Array:
    """The filtered core as float32 on the back end's device, NaN where `noisy` is.

    `noisy` and the solver's result, `pilot`, are (depth, height, width) windows that start at
    `origin` in the image. They hold `core` and the `reach` round it, except where the image ends.
    The spectra give the noise's variance in each DCT coefficient of 8 x 8 pixels and of 8 slices;
    only the shape of the second counts.
    """
    along_depth = np.asarray(depth_spectrum, np.float64)
    bounds = (part.indices(size)[:2] for part, size in zip(core, noisy.shape, strict=True))
    request = Refinement(
        noisy,
        pilot,
        origin,
        core=tuple(slice(*each) for each in bounds),
        spectrum=np.asarray(spectrum, np.float64) * strength**2,
        depth_spectrum=along_depth / along_depth.mean(),
        three_d=three_d,
    )
    return backend.refine(request)
