"""What CT and MRI have in common: a stack of slices, each a whole problem."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.errors import InputError
from mgtiles.reconstruction.iteration import Solution

SMALLEST_SIDE = 4
SOLVER_BYTES_PER_PIXEL = 160

Index: TypeAlias = tuple[int, ...]  # a slice's position in its stack
SliceReader: TypeAlias = Callable[[Index], NDArray[Any]]


@dataclass(frozen=True)
class Survey:
    """What a few slices tell about the whole stack. It is stored as JSON."""

    sigma: float = 0.0
    center: float | None = None  # CT's axis, if it was found from the data
    covariance: Sequence[Any] | None = None  # of MRI coils' noise: (real or imaginary, coil, coil)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    conclusive: bool = True  # if not, more slices should be inspected


class SliceProblem(Protocol):
    @property
    def data_axes(self) -> tuple[int, ...]:
        """The axes of one slice's data, in the order in which the methods below take them."""

    @property
    def image_shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def solver_bytes(self) -> int:
        """The memory that solving one slice takes."""

    def describe(self) -> dict[str, Any]:
        """Return all that decides the result. A key that the first release lacks may be None."""

    def inspect(self, read: SliceReader, index: Index) -> Any:
        """Check one slice, and return what `survey` needs of it; None if it is blank."""

    def survey(self, findings: Sequence[Any]) -> Survey:
        """Combine what `inspect` found in the slices that are not blank."""

    def solve(self, backend: Backend, data: Array, survey: Survey, index: Index) -> Solution:
        """Reconstruct one slice."""


def fft_module(backend: Backend) -> Any:
    """Return the device's Fourier transforms. On the CPU, SciPy's are faster than NumPy's."""
    if backend.xp is not np:
        return backend.xp.fft
    import scipy.fft

    return scipy.fft


def digest(array: NDArray[Any]) -> str:
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()


def in_slice(index: Index) -> str:
    """Return the words that name a slice in a message, if there are several."""
    return f" in slice {', '.join(map(str, index))}" if index else ""


def refuse_non_finite(data: Array, what: str, fix: str, index: Index = ()) -> None:
    if count := data.size - int(np.isfinite(data).sum()):
        raise InputError(f"{what} holds {count} NaN or infinite values{in_slice(index)}: {fix}")


def blank_solution(backend: Backend, shape: tuple[int, int], dtype: np.dtype[Any]) -> Solution:
    """Return the solution for data that are all zero, which give the solver no unit to work in."""
    return Solution(backend.xp.zeros(shape, dtype), np.zeros(1), True)
