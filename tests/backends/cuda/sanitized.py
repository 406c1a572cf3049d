"""Run by test_sanitizer.py, in a process with AddressSanitizer loaded."""

import sys
from itertools import cycle

import cupy
import numpy as np

from mgtiles.backends.cuda import kernels
from mgtiles.backends.cuda.descent import CudaDescentGrid
from mgtiles.backends.cuda.projection import CudaProjectionGrid
from mgtiles.backends.cuda.radon import CudaProjector
from mgtiles.backends.protocol import ProjectionRule, Window
from mgtiles.backends.radon import parallel_beam
from mgtiles.solver import Descent, Projection
from tests.backends.cuda.windows import AWKWARD, noisy_window


def solve_awkward_windows():
    for (shape, origin), curvature in zip(AWKWARD, cycle(("total", "mean", "gaussian"))):
        host = noisy_window(shape, origin, holes=True)
        window = Window(cupy.asarray(host.data), origin, host.core)
        method = Descent(curvature, 1.0, 4, "half")
        descent = CudaDescentGrid(window, method.term, None)
        method.step(descent, 1)
        descent.measure()
        projection = CudaProjectionGrid(window, ProjectionRule("mean", 0.06, 1), None)
        Projection("mean", 0.06, 6, "half", 1).step(projection, 0)
        assert np.isfinite([*descent.energies(), *projection.energies()]).all()


def project_awkward_geometries():
    for size, center in ((1, 0), (2, 1), (33, 16.4), (40, -30), (40, 500)):
        projector = CudaProjector(parallel_beam(size, np.arange(0, 360, 15), center))
        image = projector.adjoint(projector.forward(cupy.ones((size, size), np.float32)))
        assert np.isfinite(image.get()).all()


def read_past_the_end():
    kernels.launch("energy", "sum_tiles", 1, cupy.zeros(300), 301, cupy.zeros(1))


if __name__ == "__main__":
    globals()[sys.argv[1]]()
