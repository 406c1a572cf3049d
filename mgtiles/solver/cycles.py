"""Run a fixed number of cycles of either method on one window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend, State, Window


class Method(Protocol):
    def start(self, backend: Backend, window: Window, state: State | None) -> Any: ...

    def step(self, grid: Any, number: int) -> None: ...


@dataclass(frozen=True)
class Trace:
    """Sums over a core, so that the traces of neighbouring cores add up."""

    energies: NDArray[np.float64]  # before the first cycle, then after each
    changes: NDArray[np.float64]  # L1 norm of each cycle's step; zero unless asked for
    sizes: NDArray[np.float64]  # L1 norm of the iterate after each cycle; likewise

    @classmethod
    def zeros(cls, cycles: int) -> Trace:
        return cls(np.zeros(cycles + 1), np.zeros(cycles), np.zeros(cycles))

    def __add__(self, other: Trace) -> Trace:
        return Trace(
            self.energies + other.energies, self.changes + other.changes, self.sizes + other.sizes
        )


def run_cycles(
    method: Method,
    backend: Backend,
    window: Window,
    cycles: range,
    state: State | None = None,
    zero: Array | None = None,
    *,
    is_last: bool = False,
) -> tuple[State, Trace]:
    """Run the cycles numbered by `cycles`, from `state` or from the method's own start.

    `zero` holds, for each plane, the value that stands for an intensity of zero. Giving it asks
    for the L1 norms that the relative change of the iterate is made of. If no cycles will
    follow, `is_last` spares fetching the previous iterate, and repeats the current one.
    """
    xp = backend.xp
    core = (slice(None), *window.core)
    grid = method.start(backend, window, state)
    norms = xp.zeros((2, len(cycles)))
    for index, number in enumerate(cycles):
        if zero is None:
            method.step(grid, number)
            continue
        before = grid.current()[core].copy()
        method.step(grid, number)
        after = grid.current()[core]
        absent = xp.isnan(window.data[core])
        for row, difference in enumerate((after - before, after - zero[:, None, None])):
            norms[row, index] = xp.where(absent, 0, xp.abs(difference)).sum(dtype=np.float64)
    grid.measure()
    changes, sizes = backend.to_host(norms)
    state = State(*[grid.current()] * 2) if is_last else grid.state()
    return state, Trace(grid.energies(), changes, sizes)
