"""What CT and MRI problems have in common."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.errors import InputError
from mgtiles.reconstruction.iteration import Solution

SMALLEST_SIDE = 4


def fft_module(backend: Backend) -> Any:
    """Return the device's Fourier transforms. On the CPU, SciPy's are faster than NumPy's."""
    if backend.xp is not np:
        return backend.xp.fft
    import scipy.fft

    return scipy.fft


def digest(array: NDArray[Any]) -> str:
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()


def refuse_non_finite(data: Array, what: str, fix: str, index: tuple[int, ...] = ()) -> None:
    count = data.size - int(np.isfinite(data).sum())
    if count:
        where = f" in slice {', '.join(map(str, index))}" if index else ""
        raise InputError(f"{what} holds {count} NaN or infinite values{where}: {fix}")


def blank_solution(backend: Backend, shape: tuple[int, int], dtype: np.dtype[Any]) -> Solution:
    """For data that are all zero, which give the solver no unit to work in."""
    return Solution(backend.xp.zeros(shape, dtype), np.zeros(1), True)
