"""Refuse a GPU that answers a small problem differently from the CPU."""

from __future__ import annotations

from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.probes import PROBES, TOLERANCE
from mgtiles.backends.protocol import Backend
from mgtiles.errors import GpuError


def compare_with_cpu(gpu: Backend, probe: str) -> None:
    error = PROBES[probe](gpu).distance(PROBES[probe](CpuBackend()))
    if not error <= TOLERANCE:  # NaN fails too
        raise GpuError(
            f"the GPU and the CPU disagree by {error:.2g}, more than {TOLERANCE:g}, in a test of "
            f"{probe}: use device 'cpu', and report this with the output of mgtiles check"
        )
