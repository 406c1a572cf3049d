"""The refining filter for arrays on a GPU."""

from __future__ import annotations

from dataclasses import replace

from mgtiles.backends.cpu import refine as on_cpu
from mgtiles.backends.protocol import Array
from mgtiles.backends.refine import Refinement


def run(request: Refinement) -> Array:
    """The filtered core, computed on the host."""
    import cupy

    noisy, pilot = cupy.asnumpy(request.noisy), cupy.asnumpy(request.pilot)
    return cupy.asarray(on_cpu.run(replace(request, noisy=noisy, pilot=pilot)))
