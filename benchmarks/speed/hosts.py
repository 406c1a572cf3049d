"""One worker's rate against an S3 server on another host, with and without latency."""

import itertools
import statistics
from functools import partial

from benchmarks.page import table
from benchmarks.speed.timing import Bench
from tests.hosts.cluster import cluster, missing_for_a_cluster

SIDE, CHUNK = 8192, 1024
ROUND_TRIPS = (0, 30)  # milliseconds


def run(bench: Bench) -> str:
    if missing := missing_for_a_cluster():
        raise SystemExit(f"the benchmark of hosts cannot run: {missing}")
    numbers = itertools.count()
    passes: dict[int, list[float]] = {delay: [] for delay in ROUND_TRIPS}
    with cluster(bench.folder, workers=1) as hosts:
        hosts.ask("upload", "in.zarr", SIDE, CHUNK)
        hosts.ask("upload", "small.zarr", 2 * CHUNK, CHUNK)
        hosts.ask("denoise", "small.zarr", "warm.zarr", {})

        def job(delay: int) -> None:
            hosts.network.set_round_trip(delay)
            stages = hosts.ask("denoise", "in.zarr", f"out-{next(numbers)}.zarr", {})
            passes[delay].append(sum(s for name, s in stages.items() if name.startswith("denoise")))

        raced = bench.race({str(delay): partial(job, delay) for delay in ROUND_TRIPS})
    seconds = {delay: statistics.median(runs) for delay, runs in passes.items()}
    rows = [
        [
            f"{delay} ms",
            f"{seconds[delay] / SIDE**2 * 1e9:.0f}",
            f"{seconds[0] / seconds[delay]:.0%}",
            f"{raced[str(delay)][0]:.1f}",
        ]
        for delay in ROUND_TRIPS
    ]
    return table(["round trip", "ns per pixel", "share of the rate", "whole job, s"], rows)
