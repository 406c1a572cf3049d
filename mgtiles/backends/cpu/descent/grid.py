"""`descent` on the CPU. Steps are queued, and each cycle runs as one wavefront of row kernels."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen.wavefront import LEDGER, Stage, Timing, Wavefront, stage
from mgtiles.backends.cpu.descent import iterates, sweeps
from mgtiles.backends.cpu.descent.buffers import Buffers
from mgtiles.backends.cpu.descent.sweeps import Correction
from mgtiles.backends.protocol import START_PASSES, Array, Colours, CurvatureTerm, State, Window

WAVEFRONTS_KEPT = 32


class Sweep(NamedTuple):
    entry: int  # where its energy goes in the log
    corrections: tuple[Correction, ...] | None = None  # None only measures
    stride: float = 1.0
    momentum: float = 0.0


class CpuDescentGrid:
    def __init__(self, window: Window, term: CurvatureTerm, state: State | None) -> None:
        self._origin, self._curvature = window.origin, term.curvature
        self._space = Buffers.borrow(self, window, term)
        self._queue: list[Sweep] = []
        self._energies: list[float] = []
        self._corrections: list[Correction] = []
        self._started: Sweep | None = None
        self._load(window.data, state, term.start_limit)

    def measure(self) -> None:
        self._queue.append(Sweep(len(self._energies)))
        self._energies.append(np.nan)

    def forward(self) -> None:
        # Until `advance` makes a cycle of it, only its energy can be seen.
        self.measure()
        self._started, self._corrections = self._queue[-1], []

    def correct(self, level: int, colours: Colours) -> None:
        if sorted(colours) != [(0, 0), (0, 1), (1, 0), (1, 1)]:
            raise ValueError(f"a correction visits each of the four colours once, not {colours}")
        self._corrections.append(Correction(2**level - 1, colours))

    def advance(self, stride: float, momentum: float) -> None:
        started, self._started = self._started, None
        if started is None:
            raise RuntimeError("each advance needs a forward step before it")
        if self._queue[-1:] == [started]:
            self._queue.pop()
        self._queue.append(Sweep(started.entry, tuple(self._corrections), stride, momentum))

    def state(self) -> State:
        return State(*self._merged(self._space.current, self._space.previous))

    def current(self) -> Array:
        return self._merged(self._space.current)[0]

    def _merged(self, *held: Array) -> NDArray[np.float32]:
        """Return iterates as plain rows."""
        self._flush()
        plain = np.empty((len(held), *self._space.shape), np.float32)
        stages = [self._copy(iterates.merge, *pair) for pair in zip(held, plain, strict=True)]
        Wavefront(self._space.planes, stages).run()
        return plain

    def energies(self) -> NDArray[np.float64]:
        self._flush()
        return np.array(self._energies)

    def _load(self, data: Array, state: State | None, limit: float) -> None:
        space = self._space
        stages = [self._copy(iterates.split, self._checked(data), space.data)]
        if state is None:
            planes = [space.data, *[space.previous, space.current] * (START_PASSES // 2)]
            for lag, ends in enumerate(pairwise(planes), 1):
                timing = Timing(space.height, lag)
                stages.append(stage(iterates.smooth, timing, space.chunks, *ends, (-limit, limit)))
            last = Timing(space.height, START_PASSES + 1)  # once the last blur has read the row
            stages.append(stage(iterates.copy, last, space.chunks, space.current, space.previous))
        else:
            stages += [
                self._copy(iterates.split, self._checked(state.current), space.current),
                self._copy(iterates.split, self._checked(state.previous), space.previous),
                stage(
                    iterates.mark_absent,
                    Timing(space.height),
                    space.chunks,
                    space.data,
                    space.current,
                ),
            ]
        Wavefront(space.planes, stages).run()

    def _checked(self, array: Array) -> Array:
        """The kernels check no bounds, and need each row to be contiguous float32."""
        if array.shape != (shape := self._space.shape):
            raise ValueError(f"a state of shape {array.shape} does not fit a {shape} window")
        usable = array.dtype == np.float32 and array.strides[2] == 4 and array.flags.aligned
        return array if usable else np.array(array, np.float32, order="C")

    def _copy(self, kernel: Callable[..., None], source: Array, target: Array) -> Stage:
        space = self._space
        geometry = space.chunks, space.indent, space.width
        return stage(kernel, Timing(space.height), *geometry, source, target)

    def _flush(self) -> None:
        """Like sweeps run in one call, so that a small plane stays in the cache for all of them."""
        for corrections, group in groupby(self._queue, key=lambda sweep: sweep.corrections):
            alike = list(group)
            ledgers = np.array([(0.0, sweep.stride, sweep.momentum) for sweep in alike], LEDGER)
            self._wavefront(corrections).run(ledgers)
            for sweep, energy in zip(alike, ledgers["energy"], strict=True):
                self._energies[sweep.entry] = energy
        self._queue.clear()

    def _wavefront(self, corrections: tuple[Correction, ...] | None) -> Wavefront:
        space, curvature = self._space, self._curvature
        key = curvature if corrections is None else (curvature, self._origin, corrections)
        if key not in space.wavefronts:
            if len(space.wavefronts) == WAVEFRONTS_KEPT:
                space.wavefronts.clear()
            stages = (
                sweeps.measurement(space, curvature)
                if corrections is None
                else sweeps.cycle(space, curvature, self._origin, corrections)
            )
            space.wavefronts[key] = Wavefront(space.planes, stages)
        return space.wavefronts[key]
