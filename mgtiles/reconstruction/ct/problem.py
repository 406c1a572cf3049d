"""The problem that a CT scan poses: from counts or line integrals to a slice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.backends.radon import parallel_beam
from mgtiles.errors import InputError
from mgtiles.reconstruction.ct import checks, plausibility
from mgtiles.reconstruction.ct.center import Center, find_center
from mgtiles.reconstruction.ct.counts import Frames, line_integrals
from mgtiles.reconstruction.ct.data_term import SinogramFit
from mgtiles.reconstruction.ct.noise import shadow_noise_ratio, sinogram_noise
from mgtiles.reconstruction.ct.sinogram import Sinogram, is_wide, outer_shadow
from mgtiles.reconstruction.ct.stripes import remove_stripes
from mgtiles.reconstruction.iteration import Solution, minimise
from mgtiles.reconstruction.schedule import Options, Sampling
from mgtiles.reconstruction.slices import (
    SOLVER_BYTES_PER_PIXEL,
    Index,
    SliceReader,
    Survey,
    blank_solution,
    digest,
)

TOL = 5e-4
MAX_CYCLES = 1000
COVERAGE = 0.5  # for as many views as bins
HIGHEST_COVERAGE = 0.175
PATIENCE = 700  # for one view: the fewer there are, the more the curvature term has to fill in
PATIENCE_RANGE = (15, 30)
BYTES_PER_MEASUREMENT = 100  # the projector's tables, and the steps from counts to line integrals


class _Finding(NamedTuple):
    sigma: float | None  # None if the counts are unusable
    center: Center
    is_wide: bool
    doubts: list[str]


@dataclass(frozen=True, eq=False)
class CtProblem:
    shape: tuple[int, ...]  # of the projections: (view, bin) or (view, row, bin)
    angles: NDArray[np.float64]  # degrees
    angles_given: bool
    center: float | None  # None to find it
    nonnegative: bool
    options: Options
    frames: Frames | None = None  # for raw counts, whose flats and darks follow the projections
    suppress_rings: bool = False
    size: int | None = None

    @property
    def data_axes(self) -> tuple[int, int]:
        return 0, len(self.shape) - 1

    @property
    def image_shape(self) -> tuple[int, int]:
        side = self.size or self.shape[-1]
        return side, side

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    @property
    def solver_bytes(self) -> int:
        views, bins = self.shape[0], self.shape[-1]
        side = max(bins, self.size or 0)
        return side**2 * SOLVER_BYTES_PER_PIXEL + views * side * BYTES_PER_MEASUREMENT

    def describe(self) -> dict[str, Any]:
        return {
            "problem": "ct",
            "shape": list(self.shape),
            "angles": digest(self.angles),
            "center": "auto" if self.center is None else self.center,
            "nonnegative": self.nonnegative,
            "raw": True if self.frames else None,
            "suppress_rings": self.suppress_rings or None,
            "size": self.size,
            **asdict(self.options),
        }

    def inspect(self, read: SliceReader, index: Index) -> _Finding | None:
        data = read(index)
        if self.frames is None and not data.any():
            return None
        sinogram = self._sinogram(data, index)
        if sinogram.filled == 1:
            return _Finding(None, Center(0.0, np.inf), False, [])
        values = sinogram.values
        is_layout_known = self.angles_given and self.shape[0] != self.shape[-1]
        if self.frames is None and not is_layout_known:
            checks.refuse_transposed(values)
        found = find_center(values, self.angles)
        if self.suppress_rings:  # which needs the axis, and then gives a better one
            found = find_center(remove_stripes(values, found.position), self.angles)
        center = found.position if self.center is None else self.center
        values = self._without_stripes(values, center)
        sigma = sinogram_noise(values, self.angles, center)
        doubts = plausibility.doubt_turn(values, self.angles)
        if self.frames is None:
            doubts = plausibility.doubt_line_integrals(values) or doubts
        elif doubts and not self.angles_given:
            raise InputError(doubts[0])
        else:
            sigma = sinogram.sigma or sigma * shadow_noise_ratio(values)
        return _Finding(sigma, found, is_wide(values, sigma), doubts)

    def survey(self, findings: Sequence[_Finding]) -> Survey:
        usable = [finding for finding in findings if finding.sigma is not None]
        if findings and not usable:
            raise InputError(
                "the flats and the projections are hardly brighter than the darks: see whether "
                "flats and darks are swapped or empty, or the projections are already normalised"
            )
        warnings = plausibility.doubt_angles(self.angles) or [
            doubt for finding in usable for doubt in finding.doubts
        ]
        centers = [finding.center for finding in usable]
        best = plausibility.agreed_center(centers, self.shape[-1])
        center = best.position if self.center is None else self.center
        has_note = not warnings and any(finding.is_wide for finding in usable)
        levels = [finding.sigma or 0.0 for finding in usable]
        return Survey(
            sigma=float(np.median(levels or [0])),
            center=center if self.center is None else None,
            notes=[self._note_on_width(center)] if has_note else [],
            warnings=warnings[:1] or plausibility.doubt_center(centers, best, self.center),
            conclusive=self.center is not None or best.error <= plausibility.CENTER_TOLERANCE,
        )

    def solve(self, backend: Backend, data: Array, survey: Survey, index: Index) -> Solution:
        center = self.center if survey.center is None else survey.center
        assert center is not None
        sinogram = self._sinogram(backend.to_host(data), index)
        values, filled = self._without_stripes(sinogram.values, center), sinogram.filled
        views, bins = values.shape
        unit, side = float(abs(values).max()) / bins, self.image_shape[0]
        if unit == 0:
            return replace(blank_solution(backend, self.image_shape, self.dtype), filled=filled)
        margin = max(0, (side - bins + 1) // 2)
        if is_wide(values, survey.sigma):  # the rest of the object needs room all round
            margin = max(margin, bins // 4 + int(abs(center - bins // 2)))
            values = values - outer_shadow(values, center, bins / 2 + margin) * bool(self.frames)
        geometry = parallel_beam(bins + 2 * margin, self.angles, center + margin)
        slack = [room / unit for room in sinogram.slack or ()]
        term = SinogramFit(backend, geometry, values / unit, self.nonnegative, slack)
        sampling = Sampling(
            noise=survey.sigma / unit / term.norm,
            coverage=min(COVERAGE * views / bins, HIGHEST_COVERAGE),
            patience=float(np.clip(PATIENCE / views, *PATIENCE_RANGE)),
            may_be_flat=self.frames is None,  # a real detector blurs every edge
        )
        found = minimise(backend, term, sampling, self.options)
        start = margin + bins // 2 - side // 2
        inner = slice(start, start + side)
        return replace(found, image=found.image[inner, inner], filled=filled).times(unit)

    def _sinogram(self, data: NDArray[Any], index: Index) -> Sinogram:
        checks.refuse_complex(data)
        if self.frames is not None:
            return line_integrals(data, self.frames)
        checks.refuse_gaps(data, index)
        return Sinogram(data.astype(np.float64))

    def _without_stripes(self, sinogram: NDArray[Any], center: float) -> NDArray[Any]:
        return remove_stripes(sinogram, center) if self.suppress_rings else sinogram

    def _note_on_width(self, center: float) -> str:
        bins = self.shape[-1]
        seen = 2 * round(max(center, bins - 1 - center))
        if np.ptp(self.angles) > 330 and seen > 1.1 * bins:
            fix = f": pass size {seen} to get all of it" if seen > self.image_shape[0] else ""
            return f"a full turn about this axis sees a circle {seen} pixels wide{fix}"
        return "the sample is wider than the detector, so values may be off by a smooth offset"
