"""Everything that decides how a window of pixels is denoised."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mgtiles import filters
from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Shape
from mgtiles.noise import NoiseModel
from mgtiles.noise.grey_levels import GreyLevels
from mgtiles.solver import Method

# Converts stored values to the float32 planes that a method solves, and back.
Encoding: TypeAlias = NoiseModel | GreyLevels

WIDEST_MARGIN = 8  # pixels that the filter adds to the halo; 9 would cost the solver a whole vector


@dataclass(frozen=True)
class Recipe:
    axes: Axes
    nodata: tuple[float, ...]
    dtype: np.dtype[Any]  # of the result
    encoding: Encoding
    method: Method
    cycles: range
    solver_halo: int  # pixels beyond those whose solution is used
    device: str
    refine: str = "off"  # or "2d" or "3d": the filter that follows the solver
    strength: float = 1.0  # of that filter
    valid_range: tuple[float, ...] = ()  # the least and the greatest stored value, if declared
    wants_norms: bool = False  # whether to measure each cycle's change, as stop="change" needs

    @property
    def halo(self) -> Shape:
        """How far a window must reach beyond its core, along each axis."""
        return halo_by_axis(self.axes, self.solver_halo, self.refine)


def halo_by_axis(axes: Axes, solver_halo: int, refine: str) -> Shape:
    """Return the halo that the solver and the filter need together, for each axis."""
    slices, pixels = (0, 0) if refine == "off" else filters.reach(refine == "3d")
    # The far half of the filter's reach has so little weight that a rougher pilot will do there.
    return axes.halo(max(solver_halo + min(pixels // 2, WIDEST_MARGIN), pixels), slices)
