"""The cost of a cycle of `descent` on one core, beside what that core can do at best."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.cpu.codegen.layout import CHUNK, PARITIES, Arena, Plane
from mgtiles.backends.cpu.codegen.simd import LANES, Integer, Variable, loop, total
from mgtiles.backends.cpu.codegen.wavefront import Timing, Turn, Wavefront, stage
from mgtiles.backends.protocol import Window
from mgtiles.solver import Descent, run_cycles
from mgtiles.solver.descent import CONSTANTS

REPEATS, CYCLES, HALO = 15, 10, 16
CHAINS = 12  # independent multiply-adds, enough to hide their latency

# Vector instructions that compute something, per pixel and cycle of three levels, in the code for
# AVX-512. A division or a root counts as one, so the limit that follows is generous.
OPERATIONS = {"total": 254, "mean": 291, "gaussian": 286}
BYTES = 20  # the data and both iterates are read, and both iterates written


def multiply_add(turn: Turn, steps: Integer) -> None:
    half = turn.momentum() + 0.5
    chains = [Variable(start) for start in range(CHAINS)]
    for _ in loop(steps):
        for chain in chains:
            chain.set(chain.get() * half + half)
    turn.log_energy(total(chain.get() for chain in chains))


def stream(turn: Turn, chunks: Integer, data: Plane, current: Plane, previous: Plane) -> None:
    """The memory traffic of a cycle, without its arithmetic."""
    f, u, x = data(turn.row), current(turn.row), previous(turn.row)
    for chunk in loop(chunks):
        for c in PARITIES:
            u[chunk, c], x[chunk, c] = x[chunk, c] + f[chunk, c], u[chunk, c]


def solver(curvature: str, shape: tuple[int, int, int], cycles: int) -> Callable[[], object]:
    data = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    method, window = Descent(curvature, 1, 3, "half"), Window(data, (0, 0), np.s_[:, :])
    return partial(run_cycles, method, CpuBackend(), window, range(cycles))


def median_nanoseconds(jobs: dict[object, Callable[[], object]]) -> dict[object, float]:
    """The jobs take turns, so that they all meet the same load on the machine."""
    times: dict[object, list[int]] = {name: [] for name in jobs}
    for _ in range(REPEATS):
        for name, job in jobs.items():
            job()
            start = time.thread_time_ns()
            job()
            times[name].append(time.thread_time_ns() - start)
    return {name: float(np.median(each)) for name, each in times.items()}


def run(_: Bench) -> str:
    height, width = (side + 2 * HALO for side in CpuBackend().block_shape())
    pixels, steps = height * width, 10**6
    planes = Arena().full(0, 3, 1, height, width)
    jobs: dict[object, Callable[[], object]] = {
        "arithmetic": Wavefront(1, [stage(multiply_add, Timing(1), steps)]).run,
        "memory": Wavefront(1, [stage(stream, Timing(height), width // CHUNK, *planes)]).run,
    }
    for curvature in CONSTANTS:
        for cycles in (0, CYCLES):
            jobs[curvature, cycles] = solver(curvature, (1, height, width), cycles)
    times = median_nanoseconds(jobs)
    operation, memory = times["arithmetic"] / (steps * CHAINS * LANES), times["memory"] / pixels
    rows = []
    for curvature in CONSTANTS:
        fixed = times[curvature, 0] / pixels
        cycle = (times[curvature, CYCLES] / pixels - fixed) / CYCLES
        limits = (f"{t:.2f} ({t / cycle:.0%})" for t in (OPERATIONS[curvature] * operation, memory))
        rows.append([curvature, f"{cycle:.2f}", *limits, f"{fixed:.1f}"])
    header = ["ns per pixel", "a cycle", "arithmetic limit", "memory limit", "set-up, last energy"]
    return (
        f"With {LANES} lanes the core peaks at {2 / operation:.0f} GFLOP/s, and streams a block "
        f"of {height} x {width} at {BYTES / memory:.0f} GB/s.\n\n{table(header, rows)}"
    )
