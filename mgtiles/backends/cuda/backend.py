"""The CUDA back end. Work is queued on the calling thread's current device and stream."""

from __future__ import annotations

import threading
from types import ModuleType
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends import probes
from mgtiles.backends.cuda import memory, refine, selfcheck, streams
from mgtiles.backends.cuda.descent import CudaDescentGrid
from mgtiles.backends.cuda.discovery import INSTALL, first_line
from mgtiles.backends.cuda.projection import CudaProjectionGrid
from mgtiles.backends.cuda.radon import CudaProjector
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
from mgtiles.errors import GpuError


class CudaBackend:
    """Compares each kernel with the CPU's before its first use on a device.

    Those of the default method are compared at once. The others wait, as each costs a compilation
    for the CPU.
    """

    def __init__(self) -> None:
        import cupy

        self._cupy = cupy
        self._trusted: set[object] = set()
        self._lock = threading.RLock()
        try:
            # Measured before any tile holds memory, so that every tile is cut alike.
            self._block_side = memory.block_side(memory.budget_bytes())
            self._require(probes.descent_probe("total"))
        except (GpuError, MemoryError):
            raise
        except Exception as error:  # CuPy's loader, compiler and driver share no narrower base
            raise GpuError(
                f"there is a GPU, but CuPy cannot run kernels on it ({first_line(error)}): "
                f"use device 'cpu' or, if a CUDA library is missing, {INSTALL}"
            ) from error

    @property
    def name(self) -> str:
        return "cuda"

    @property
    def xp(self) -> ModuleType:
        return cast(ModuleType, self._cupy)

    def block_shape(self) -> tuple[int, int]:
        return self._block_side, self._block_side

    def to_device(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):
            return streams.upload(array)
        with memory.explain_exhaustion():
            return self._cupy.asarray(array)

    def to_host(self, array: Array) -> NDArray[Any]:
        is_on_device = isinstance(array, self._cupy.ndarray)
        return streams.download(array) if is_on_device else np.asarray(array)

    def descent(self, window: Window, term: CurvatureTerm, state: State | None) -> DescentGrid:
        self._require(probes.descent_probe(term.curvature))
        return CudaDescentGrid(window, term, state)

    def projection(self, window: Window, rule: ProjectionRule, state: State | None) -> Grid:
        self._require(probes.projection_probe(rule.curvature))
        return CudaProjectionGrid(window, rule, state)

    def refine(self, request: Refinement) -> Array:
        self._require(probes.refine_probe(request.three_d))
        return refine.run(request)

    def radon(self, geometry: Geometry) -> Projector:
        self._require(probes.RADON_PROBE)
        return CudaProjector(geometry)

    def _require(self, probe: str) -> None:
        key = (self._cupy.cuda.runtime.getDevice(), probe)
        with self._lock:
            if key in self._trusted:
                return
            self._trusted.add(key)  # for the check's own call; other threads wait at the lock
            try:
                selfcheck.compare_with_cpu(self, probe)
            except BaseException:
                self._trusted.remove(key)
                raise
