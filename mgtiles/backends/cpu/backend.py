"""The CPU back end. Numba is imported only when there is something to solve."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import (
    Array,
    CurvatureTerm,
    DescentGrid,
    Grid,
    ProjectionRule,
    State,
    Window,
)
from mgtiles.backends.radon import Geometry, Projector
from mgtiles.backends.refine import Refinement


class CpuBackend:
    @property
    def name(self) -> str:
        return "cpu"

    @property
    def xp(self) -> ModuleType:
        return np

    def block_shape(self) -> tuple[int, int]:
        return 512, 512

    def to_device(self, array: Array) -> Array:
        return np.asarray(array)

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def descent(self, window: Window, term: CurvatureTerm, state: State | None) -> DescentGrid:
        from mgtiles.backends.cpu.descent.grid import CpuDescentGrid

        return CpuDescentGrid(window, term, state)

    def projection(self, window: Window, rule: ProjectionRule, state: State | None) -> Grid:
        from mgtiles.backends.cpu.projection.grid import ProjectionGrid

        return ProjectionGrid(window, rule, state)

    def refine(self, request: Refinement) -> Array:
        from mgtiles.backends.cpu.refine import run

        return run(request)

    def radon(self, geometry: Geometry) -> Projector:
        from mgtiles.backends.cpu.radon import CpuProjector

        return CpuProjector(geometry)
