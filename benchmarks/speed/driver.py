"""What a tile costs the client and the scheduler, and whether they can keep 1,000 threads busy.

Both run on a real scheduler, in this process, with worker processes and stand-in tasks.
"""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles.arrays.grid import TileGrid
from mgtiles.denoising.seams import OUTER_LINES, SeamMeter
from mgtiles.runtime.context import open_context
from mgtiles.settings import Execution
from mgtiles.solver import Trace

TILE, ACROSS = 4096, 245  # a terapixel image is 245 tiles wide
ROWS = (25, 245)
CYCLES = 12
GOLDEN_RATIO = 1.618034  # its multiples spread evenly
SLEEPERS, THREADS_EACH = 4, 250
SLEEP_SECONDS = 1.7  # what one core takes over such a tile
SLEEPING_ROWS = 245


@dataclass(frozen=True)
class StandIn:
    """Returns what a tile of 4096 x 4096 does, with its 64 kB of edge lines, and when it ran."""

    seconds: float = 0.0

    def __call__(self, index: int) -> dict[str, Any]:
        began = time.time()
        if self.seconds:
            time.sleep(self.seconds * (0.8 + 0.4 * (index * GOLDEN_RATIO % 1)))
        lines = {name: np.zeros((1, 1, TILE), np.float32) for name in OUTER_LINES}
        trace = vars(Trace.zeros(CYCLES))
        return {**lines, **trace, "seam": np.array(0.0), "span": (began, time.time())}


@dataclass(frozen=True)
class Pass:
    tiles: int
    cpu_seconds: float  # of this process: the client and the scheduler
    seconds: float
    memory: int  # this process's, at its highest
    spans: np.ndarray  # when each task began and ended, from the start


def run_pass(client: Any, rows: int, task: StandIn) -> Pass:
    """Run a pass as a job does, summing the energies and comparing the seams."""
    grid, process, memory = (
        TileGrid((rows * TILE, ACROSS * TILE), (TILE, TILE)),
        psutil.Process(),
        0,
    )
    total, seams, spans = Trace.zeros(CYCLES), SeamMeter(grid, (0, 1)), np.empty((len(grid), 2))
    with open_context(Execution(progress=lambda _: None, device="cpu"), client=client) as context:
        began, used = time.time(), time.process_time()
        for index, stats in enumerate(context.map_tiles("stand-in", "pass", task, grid, (0, 1))):
            total += Trace(stats["energies"], stats["changes"], stats["sizes"])
            seams.add(index, stats)
            spans[index] = stats["span"]
            if index % 500 == 0:
                memory = max(memory, process.memory_info().rss)
    return Pass(len(grid), time.process_time() - used, time.time() - began, memory, spans - began)


@contextmanager
def cluster(workers: int, threads: int) -> Iterator[Any]:
    with (
        # Dask's profiler walks the stack of every busy thread 100 times a second.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        client.run(StandIn(), 0)  # the workers' imports
        # Each thread that waits for the GIL wakes at this interval, and hundreds would fill a core.
        client.run(sys.setswitchinterval, 0.2)
        yield client


def slope(few: Pass, many: Pass, figure: str = "cpu_seconds") -> float:
    return (getattr(many, figure) - getattr(few, figure)) / (many.tiles - few.tiles)


def trivial_passes() -> list[Pass]:
    with cluster(2, 1) as client:
        return [run_pass(client, rows, StandIn()) for rows in ROWS]


def cost_of_a_tile(bench: Bench) -> str:
    few, many = trivial_passes()
    rows = [
        [f"{p.tiles:,}", f"{p.seconds:.1f}", f"{p.cpu_seconds:.1f}", f"{p.memory / 1e6:.0f}"]
        for p in (few, many)
    ]
    return (
        table(["tiles", "seconds", "CPU seconds of client and scheduler", "their memory, MB"], rows)
        + f"\n\nEach further tile takes {slope(few, many) * 1e3:.2f} ms of their CPU, and "
        f"{slope(few, many, 'seconds') * 1e3:.2f} ms on the clock."
    )


def thousand_threads(bench: Bench) -> str:
    threads = SLEEPERS * THREADS_EACH
    with cluster(SLEEPERS, THREADS_EACH) as client:
        found = run_pass(client, SLEEPING_ROWS, StandIn(SLEEP_SECONDS))
    starts, ends = found.spans.T
    all_started, last_start = np.sort(starts)[threads - 1], starts.max()
    middle = np.clip(found.spans, all_started, last_start)
    row = [
        f"{found.tiles:,}",
        f"{found.seconds:.1f}",
        f"{(ends - starts).sum() / (threads * found.seconds):.0%}",
        f"{np.diff(middle).sum() / (threads * (last_start - all_started)):.0%}",
        f"{all_started:.1f}",
        f"{found.seconds - last_start:.1f}",
        f"{found.cpu_seconds / found.tiles * 1e3:.2f}",
        f"{found.memory / 1e6:.0f}",
    ]
    heads = ["tiles", "seconds", "threads busy", "between ramp and tail", "ramp, s", "tail, s"]
    return (
        f"{threads:,} threads in {SLEEPERS} workers; a tile sleeps for {SLEEP_SECONDS:g} s, give "
        "or take a fifth. The ramp ends when that many tiles have begun, and the tail begins with "
        "the last tile.\n\n" + table([*heads, "driver's CPU, ms a tile", "its memory, MB"], [row])
    )
