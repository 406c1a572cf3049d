"""Kernels for each kind of device, behind one small protocol."""

from __future__ import annotations

import functools
import threading
from contextlib import AbstractContextManager, nullcontext

from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.cuda import streams
from mgtiles.backends.cuda.discovery import missing_for_gpu
from mgtiles.backends.protocol import Backend
from mgtiles.errors import GpuError, InputError
from mgtiles.settings import DEVICES

__all__ = ["CpuBackend", "occupy", "select_backend"]

_lock = threading.Lock()


def select_backend(device: str) -> Backend:
    """Return the back end for `auto`, `cpu` or `cuda` in this process.

    `auto` is the CPU where no GPU can be seen. A GPU that is seen and does not work is an error.
    """
    if device not in DEVICES:
        raise InputError(f"device must be one of {', '.join(DEVICES)}, not {device!r}")
    if device == "cpu":
        return CpuBackend()
    with _lock:
        found = _find_gpu()
    if not isinstance(found, str):
        return found
    if device == "cuda":
        raise GpuError(f"device 'cuda' needs a GPU, but {found}")
    return CpuBackend()


def occupy(backend: Backend) -> AbstractContextManager[None]:
    """Hold this while a block is on the device, so that any number of threads can share a GPU."""
    return streams.own_stream() if backend.name == "cuda" else nullcontext()


@functools.cache
def _find_gpu() -> Backend | str:
    """The CUDA back end, or why there is none."""
    if missing := missing_for_gpu():
        return missing
    from mgtiles.backends.cuda.backend import CudaBackend

    return CudaBackend()
