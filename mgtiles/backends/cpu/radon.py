"""The parallel-beam projector in Numba. `mgtiles.backends.radon` explains the scheme.

The fine grid is held as one row for each phase, so that adding a shifted line is a contiguous
vector operation. An extra last row stands for the first one, a pixel further on.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgtiles.backends.cpu.codegen.jit import kernel
from mgtiles.backends.protocol import Array
from mgtiles.backends.radon import PHASES, TAPS, Geometry

ONE = np.float32(1)


@dataclass(frozen=True)
class CpuProjector:
    geometry: Geometry

    def forward(self, image: Array) -> Array:
        sinogram = np.empty(self.geometry.bin_cells.shape, np.float32)
        for lines, along_rows in ((image, True), (image.T, False)):
            _project(np.ascontiguousarray(lines, np.float32), sinogram, *self._tables(along_rows))
        return sinogram

    def adjoint(self, sinogram: Array) -> Array:
        sinogram = np.ascontiguousarray(sinogram, np.float32)
        size = sinogram.shape[1]
        columns = np.zeros((size, size), np.float32)
        _back_project(columns, sinogram, *self._tables(along_rows=False))
        image = columns.T.copy()
        _back_project(image, sinogram, *self._tables(along_rows=True))
        return image

    def _tables(self, along_rows: bool) -> tuple[Array, ...]:
        views = np.flatnonzero(self.geometry.along_rows == along_rows)
        return views, *self.geometry.tables, self.geometry.span


@kernel
def _project(
    lines: Array,
    sinogram: Array,
    views: Array,
    line_cells: Array,
    line_fractions: Array,
    bin_cells: Array,
    bin_fractions: Array,
    footprints: Array,
    span: int,
) -> None:
    size = len(lines)
    phases = np.empty((PHASES + 1, span), np.float32)
    fine = np.zeros(PHASES * span, np.float32)
    for view in views:
        phases[:] = 0
        for number in range(size):
            start, phase = divmod(line_cells[view, number], PHASES)
            fraction = line_fractions[view, number]
            line, below, above = lines[number], phases[phase, start:], phases[phase + 1, start:]
            for pixel in range(size):
                value = line[pixel]
                below[pixel] += (ONE - fraction) * value
                above[pixel] += fraction * value
        for pixel in range(span - 1):
            phases[0, pixel + 1] += phases[PHASES, pixel]
        for pixel in range(span):
            for phase in range(PHASES):
                fine[PHASES * pixel + phase] = phases[phase, pixel]
        footprint = footprints[view]
        for number in range(size):
            fraction = bin_fractions[view, number]
            under = fine[bin_cells[view, number] + 1 :]
            total = np.float32(0)
            for tap in range(TAPS):
                weight = (ONE - fraction) * footprint[tap + 1] + fraction * footprint[tap]
                total += weight * under[tap]
            sinogram[view, number] = total


@kernel
def _back_project(
    lines: Array,
    sinogram: Array,
    views: Array,
    line_cells: Array,
    line_fractions: Array,
    bin_cells: Array,
    bin_fractions: Array,
    footprints: Array,
    span: int,
) -> None:
    size = len(lines)
    phases = np.zeros((PHASES + 1, span), np.float32)
    fine = np.empty(PHASES * span, np.float32)
    for view in views:
        fine[:] = 0
        footprint = footprints[view]
        for number in range(size):
            fraction, value = bin_fractions[view, number], sinogram[view, number]
            under = fine[bin_cells[view, number] + 1 :]
            for tap in range(TAPS):
                weight = (ONE - fraction) * footprint[tap + 1] + fraction * footprint[tap]
                under[tap] += weight * value
        for pixel in range(span):
            for phase in range(PHASES):
                phases[phase, pixel] = fine[PHASES * pixel + phase]
        for pixel in range(span - 1):
            phases[PHASES, pixel] = phases[0, pixel + 1]
        for number in range(size):
            start, phase = divmod(line_cells[view, number], PHASES)
            fraction = line_fractions[view, number]
            line, below, above = lines[number], phases[phase, start:], phases[phase + 1, start:]
            for pixel in range(size):
                line[pixel] += (ONE - fraction) * below[pixel] + fraction * above[pixel]
