"""`projection` on the CPU. The steps of a cycle are queued, and then go down the plane together."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen.layout import PARITIES, Arena
from mgtiles.backends.cpu.codegen.simd import LANES
from mgtiles.backends.cpu.codegen.wavefront import LEDGER, Stage, Timing, Wavefront, stage
from mgtiles.backends.cpu.projection import kernels
from mgtiles.backends.cpu.projection.kernels import MARGIN
from mgtiles.backends.protocol import Array, Colours, ProjectionRule, State, Window

Step: TypeAlias = tuple[int, int, int]  # the size of the patches, and their colour

# A vector of the largest patches can run this far past the end of a line. What such lanes read
# is never used, and they write only to scratch.
OVERRUN = 2 * MARGIN * (LANES + 2)


class ProjectionGrid:
    def __init__(self, window: Window, rule: ProjectionRule, state: State | None) -> None:
        self._window, self._rule = window, rule
        self._absent = np.isnan(window.data)
        self._variant: dict[str, Any] = {
            "curvature": rule.curvature,
            "holes": bool(self._absent.any()),
        }
        self._arena = Arena()
        start = window.data if state is None else state.current
        if self._variant["holes"]:
            start = np.where(self._absent, np.nan, start)
        self._u = self._lines(start, start[..., :1], start[..., -1:])
        self._f = self._lines(window.data, np.nan, np.nan)
        scratch = self._arena.full(0, 2, 1, 2, self._u.shape[2] + 2 * OVERRUN)[..., OVERRUN:]
        self._scratch = np.broadcast_to(scratch, (2, len(start), *scratch.shape[2:]))
        self._measuring = False
        self._steps: list[Step] = []
        self._sweeps: dict[tuple[bool, tuple[Step, ...]], Wavefront] = {}
        self._energies: list[float] = []

    def correct(self, level: int, colours: Colours) -> None:
        self._steps += [(2**level - 1, row, column) for row, column in colours]

    def measure(self) -> None:
        self._flush()
        self._measuring = True

    def state(self) -> State:
        self._flush()
        current = np.empty_like(self._window.data)
        for line in PARITIES:
            columns = current[..., line::2]
            columns[...] = self._u[:, line::2, : columns.shape[2]]
        return State(current, current)

    def current(self) -> Array:
        return self.state().current

    def energies(self) -> NDArray[np.float64]:
        self._flush()
        return np.array(self._energies)

    def _lines(self, planes: NDArray[np.float32], left: Any, right: Any) -> NDArray[np.float32]:
        """The planes as the kernels want them, with `left` and `right` in the margins."""
        count, height, width = planes.shape
        shape = count, 2 * height, MARGIN + LANES * math.ceil(width / (2 * LANES)) + MARGIN
        flat = self._arena.empty(OVERRUN + math.prod(shape) + OVERRUN)
        lines = flat[OVERRUN:-OVERRUN].reshape(shape)
        for line in PARITIES:
            rows, end = lines[:, line::2], MARGIN + len(range(line, width, 2))
            rows[..., :MARGIN], rows[..., end:] = left, right
            rows[..., MARGIN:end] = planes[..., line::2]
        return lines[..., MARGIN:]

    def _flush(self) -> None:
        if not (self._measuring or self._steps):
            return
        key = self._measuring, tuple(self._steps)
        if key not in self._sweeps:
            self._sweeps[key] = Wavefront(len(self._u), list(self._stages()))
        ledger = np.zeros(1, LEDGER)
        self._sweeps[key].run(ledger)
        if self._measuring:
            self._energies.append(ledger["energy"][0])
        self._measuring, self._steps = False, []

    def _stages(self) -> Iterator[Stage]:
        """Each stage trails the one before it by the rows that it reaches down, and one more.

        But the second colour in a row of patches keeps pace with the first, and uses its sums.
        """
        if self._measuring:
            yield self._measurement()
        lag, partner = 0, None
        for step in self._steps:
            size, row, column = step
            leads = step != partner
            lag += (size + 1) * leads
            partner = (size, row, 1 - column) if leads else None
            yield self._correction(step, lag, leads)

    def _measurement(self) -> Stage:
        height, width = self._absent.shape[1:]
        rows, columns = range(height)[self._window.core[0]], range(width)[self._window.core[1]]
        arguments = height, rows.start, columns.start, columns.stop, [self._rule.alpha]
        timing = Timing(len(rows), rows.start)
        return stage(kernels.measure, timing, self._u, self._f, *arguments, **self._variant)

    def _correction(self, step: Step, lag: int, leads: bool) -> Stage:
        (size, row, column), (y, x) = step, self._window.origin
        height, width = self._absent.shape[1:]
        top, left = _first_patch(y, size, row), _first_patch(x, size, column)
        timing = Timing(len(range(top, height, 2 * size)), top + lag, 2 * size)
        common = timing, self._u, self._f, height, width, top
        if size == 1:
            weights = _weights(self._rule, np.ones(1))[:, 0]
            return stage(kernels.correct_pixels, *common, left, weights, **self._variant)
        left -= 2 * size * (left > 0)
        weights = self._patch_weights(top, left, size)
        arguments = left, weights.shape[2], int(leads), weights, *self._scratch
        return stage(kernels.correct_patches, *common, *arguments, size=size, **self._variant)

    def _patch_weights(self, top: int, left: int, size: int) -> NDArray[np.float32]:
        """By plane, row of patches, vector of patches, weight and lane, for one colour."""
        planes, height, width = self._absent.shape
        # Counted from the rings, which start a column early: their moves must cover the row.
        chunks = math.ceil(len(range(left - 1, width, 2 * size)) / LANES)
        starts = np.arange(top, height, 2 * size), left + 2 * size * np.arange(chunks * LANES)
        (tops, bottoms), (lefts, rights) = (
            np.clip([start, start + size], 0, length)
            for start, length in zip(starts, (height, width), strict=True)
        )
        sizes = np.outer(bottoms - tops, rights - lefts)[None]
        if self._variant["holes"]:
            sizes = sizes - _sum_runs(_sum_runs(self._absent, 1, tops, bottoms), 2, lefts, rights)
        weights = _weights(self._rule, sizes).reshape(2, len(sizes), len(tops), chunks, LANES)
        weights = np.ascontiguousarray(np.moveaxis(weights, 0, 3))
        return np.broadcast_to(weights, (planes, *weights.shape[1:]))


def _first_patch(origin: int, size: int, parity: int) -> int:
    """Where the first patch of this parity that reaches into the window starts, relative to it."""
    return (parity * size - origin + size - 1) % (2 * size) - (size - 1)


def _sum_runs(
    values: NDArray[Any], axis: int, starts: NDArray[np.int64], stops: NDArray[np.int64]
) -> NDArray[np.int16]:
    """The sum from each start to its stop. The runs are short, and may be empty."""
    values = np.moveaxis(values, axis, 0)
    sums = np.zeros((len(starts), *values.shape[1:]), np.int16)
    for offset in range((stops - starts).max(initial=0)):
        inside = starts + offset < stops
        sums[inside] += values[starts[inside] + offset]
    return np.moveaxis(sums, 0, axis)


def _weights(rule: ProjectionRule, sizes: NDArray[np.number]) -> NDArray[np.float32]:
    """Algorithm 2 is linear: a patch moves by weights[0] * d + weights[1] * sum(f - u)."""
    weights = np.zeros((2, *sizes.shape), dtype=np.float32)
    for step in range(rule.inner_steps):
        pull = rule.alpha / math.sqrt(max(1, step))
        weights[0] += 1
        weights[1] += pull
        weights /= 2 + pull * sizes.astype(np.float32)
    return weights
