"""What the solver asks of a back end."""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from mgtiles.backends.radon import Geometry, Projector
    from mgtiles.backends.refine import Refinement

Array: TypeAlias = Any  # NumPy or CuPy: they share no static type
Colours: TypeAlias = tuple[tuple[int, int], ...]  # parities of a patch's row and column, in order

START_PASSES = 4  # together they cost half a cycle, and save two


@dataclass(frozen=True)
class Window:
    """A batch of independent planes, cut from the same place of an image.

    Whatever lies beyond the window is treated as lying beyond the image.
    """

    data: Array  # (planes, height, width), float32, C order, on the device; NaN where absent
    origin: tuple[int, int]  # of data[:, 0, 0] in the whole image, which anchors the patches
    core: tuple[slice, slice]  # the rows and columns of `data` whose energy is counted


@dataclass(frozen=True)
class State:
    """Where an iteration stands. Shaped like the window; values at absent pixels mean nothing."""

    current: Array
    previous: Array  # the last iterate before momentum was added to it


@dataclass(frozen=True)
class CurvatureTerm:
    """The regulariser of `descent`, with the strength already in its two weights."""

    curvature: str
    area_weight: float
    bending_weight: float
    slope_scale: float  # eps
    bending_floor: float  # delta
    area_floor: float = 0.05

    @property
    def start_limit(self) -> float:
        """So that the start flattens about as much as the area term will."""
        return 2.8 * self.area_weight


@dataclass(frozen=True)
class ProjectionRule:
    """The parameters of the paper's update."""

    curvature: str
    alpha: float
    inner_steps: int


class Grid(Protocol):
    """A window being solved. It never changes the arrays that it was made from.

    Steps are queued, as on a CUDA stream: a back end may defer and fuse them, as long as
    `state` and `energies` answer as if each had run when it was called.
    """

    def correct(self, level: int, colours: Colours) -> None:
        """Correct every patch of width 2**level - 1, colour by colour."""

    def measure(self) -> None:
        """Log the core's energy at the current iterate."""

    def state(self) -> State:
        """Return the iterates, on the device. They may be views that the next step changes."""

    def current(self) -> Array:
        """Return `state().current`, for less than `state` costs."""

    def energies(self) -> NDArray[np.float64]:
        """Return every energy logged so far, summed over the planes. This waits for the device."""


class DescentGrid(Grid, Protocol):
    def forward(self) -> None:
        """Log the core's energy, find the force and the stiffnesses, and zero the correction."""

    def advance(self, stride: float, momentum: float) -> None:
        """Add `stride` times the correction, then `momentum` times the step just made."""


class Backend(Protocol):
    @property
    def name(self) -> str:
        """`cpu` or `cuda`."""

    @property
    def xp(self) -> ModuleType:
        """The module whose arrays live on this device."""

    def block_shape(self) -> tuple[int, int]:
        """Return the largest core to solve at once; as many pixels may be spread over planes."""

    def to_device(self, array: Array) -> Array: ...

    def to_host(self, array: Array) -> NDArray[Any]: ...

    def descent(self, window: Window, term: CurvatureTerm, state: State | None) -> DescentGrid:
        """Start a solve: from `state`, or else from the data after START_PASSES binomial blurs.

        In each blur, the difference to a neighbour is clipped at `term.start_limit`, which spares
        edges, and is zero if the neighbour is absent.
        """

    def projection(self, window: Window, rule: ProjectionRule, state: State | None) -> Grid:
        """Start a solve: from `state`, or else from the data. `previous` stays `current`."""

    def refine(self, request: Refinement) -> Array:
        """Return the core of a window after the refining filter."""

    def radon(self, geometry: Geometry) -> Projector:
        """Return the parallel-beam projector of this geometry, and its adjoint."""
