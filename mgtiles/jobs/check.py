"""Try a worker's kernels and its view of the shared storage."""

from __future__ import annotations

import os
import platform
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import numpy as np

from mgtiles import __version__, filters
from mgtiles.backends import occupy, select_backend
from mgtiles.backends.probes import PROBES, Answer
from mgtiles.backends.protocol import Backend, Window
from mgtiles.denoising.schedule import make_method
from mgtiles.io import Location
from mgtiles.settings import Settings
from mgtiles.solver import run_cycles

PACKAGES = ("numpy", "numba", "dask", "distributed", "cupy-cuda12x", "cupy-cuda13x", "dask-cuda")
TOKEN = "token"  # the file that the client leaves for its workers
FILE_BYTES = 2**23
TIMED_CYCLES = 7
TIMED_SIDE = 2048  # at most; a CPU's blocks are smaller


@dataclass
class Findings:
    """What one worker found. `errors` has the message of each attempt that failed, by its name."""

    versions: dict[str, str]
    device: str | None = None
    answers: dict[str, Answer] = field(default_factory=dict)  # by the probe's name
    rates: dict[str, float] = field(default_factory=dict)  # pixels or bytes a second
    file: str | None = None  # that it wrote into the shared folder
    errors: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # one broken part must not hide the state of the others
            self.errors[name] = " ".join(str(error).split()) or type(error).__name__


def examine(device: str, folder: Location) -> Findings:
    """Run every kernel on this process's device, time two of them, and try `folder`."""
    found = Findings(versions())
    with found.attempt("device"):
        backend = select_backend(device)
        found.device = backend.name
        for name, probe in PROBES.items():
            with found.attempt(name), occupy(backend):
                found.answers[name] = probe(backend)
        if not found.errors:
            with found.attempt("timing"), occupy(backend):
                found.rates |= _kernel_rates(backend)
    with found.attempt("storage"):
        if not (folder / TOKEN).exists():
            raise FileNotFoundError(
                f"cannot see {folder.parent}: give scratch a folder that every worker reaches "
                "at the same path"
            )
        file, data = folder / secrets.token_hex(8), os.urandom(FILE_BYTES)
        found.rates["write"] = FILE_BYTES / _seconds(lambda: file.write_bytes(data))
        found.rates["read"] = FILE_BYTES / _seconds(file.read_bytes)
        if file.read_bytes() != data:
            raise OSError(f"{file} does not hold what was written to it")
        found.file = file.name
    return found


def versions() -> dict[str, str]:
    found = {"mgtiles": __version__, "python": platform.python_version()}
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def _kernel_rates(backend: Backend) -> dict[str, float]:
    """Return the pixels a second of the solver and of the filter, transfers included."""
    side = min(*backend.block_shape(), TIMED_SIDE)
    noise = np.random.default_rng(0).standard_normal((1, side, side), np.float32)
    core, method = (slice(0, side), slice(0, side)), make_method(Settings())

    def solve() -> Any:
        window = Window(backend.to_device(noise), (0, 0), core)
        return backend.to_host(run_cycles(method, backend, window, range(TIMED_CYCLES))[0].current)

    def refine() -> Any:
        result = filters.refine(
            backend,
            *map(backend.to_device, (noise, pilot)),
            origin=(0, 0, 0),
            core=(slice(0, 1), *core),
            spectrum=np.ones((8, 8)),
            depth_spectrum=np.ones(8),
            strength=1.0,
            three_d=False,
        )
        return backend.to_host(result)

    pilot = solve()
    return {"solver": noise.size / _seconds(solve), "filter": noise.size / _seconds(refine)}


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
