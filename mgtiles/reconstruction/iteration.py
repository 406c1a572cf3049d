"""Accelerated descent on a data term plus the curvature term.

Each cycle takes a gradient step on the data term, hands the result to one cycle of the denoiser as
its noisy image, and adds momentum. The curvature term starts heavy, which fills in the large
structures that were not measured, and is eased to its final weight; only then may the run stop.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend, CurvatureTerm, State, Window
from mgtiles.reconstruction.edge_weights import EdgeWeights
from mgtiles.reconstruction.schedule import Options, Sampling, plan
from mgtiles.solver import Descent

LEVELS = 2
FLOOR_FACTOR = 0.05
# Of the bending's weight and floor. The last two are far from convex, and stall if made sharp.
BENDING_FACTORS = {"total": (0.35, FLOOR_FACTOR), "mean": (0.175, 1), "gaussian": (0.175, 1)}
ADAPT_CYCLES = 5
STOP_CYCLES = 10  # the change in energy is averaged over these, as momentum makes it ripple
MOMENTUM = 0.98


@dataclass(frozen=True)
class Solution:
    image: Array  # on the device
    energies: NDArray[np.float64]  # at the start of each cycle, in the data's units squared
    converged: bool
    easing_cycles: int = 0  # those that the weight would take to settle, whatever `max_cycles`
    filled: float = 0.0  # the share of the data that were unusable; 1 leaves the image blank

    def times(self, unit: float) -> Solution:
        """Return the solution for data that are `unit` times as large."""
        return replace(self, image=self.image * unit, energies=self.energies * unit**2)


@dataclass(frozen=True)
class SharpDescent(Descent):
    """The denoiser with lower floors: its own suit a scale of one sigma, far below the one here."""

    area_weight: float = field(kw_only=True)

    @property
    def term(self) -> CurvatureTerm:
        term, (weight, floor) = super().term, BENDING_FACTORS[self.curvature]
        return replace(
            term,
            area_weight=self.strength * self.area_weight,
            area_floor=FLOOR_FACTOR * term.area_floor,
            bending_weight=weight * term.bending_weight,
            bending_floor=floor * term.bending_floor,
        )


class DataTerm(Protocol):
    """Half a squared residual whose gradient has a Lipschitz constant of at most one."""

    def first_guess(self) -> Array:
        """Return the image one gradient step from an empty image."""

    def adapt(self, image: Array) -> None:
        """Adjust the term to the image so far. It changes the energy, so only easing does it."""

    def evaluate(self, image: Array) -> tuple[float, Array]:
        """Return the energy and its gradient."""

    def to_planes(self, image: Array) -> Array:
        """Return the real (plane, row, column) array whose curvature is to be small."""

    def from_planes(self, planes: Array) -> Array:
        """Return the allowed image that these planes stand for. It may overwrite them."""


def minimise(backend: Backend, term: DataTerm, sampling: Sampling, options: Options) -> Solution:
    """Return the image that minimises `term` plus the curvature term."""
    image = ahead = term.first_guess()
    schedule, edges = plan(image, sampling, options), EdgeWeights(backend.xp, sampling.may_be_flat)
    easing = schedule.easing_cycles
    energies: list[float] = []
    converged = False
    while len(energies) < options.max_cycles and not converged:
        cycle = len(energies)
        if cycle < easing and cycle % ADAPT_CYCLES == 0:
            term.adapt(image)
            progress = min((cycle + ADAPT_CYCLES) / easing, 1)
            edges.adapt(term.to_planes(image) * (1 / schedule.scale), progress)
        strength = schedule.weight(cycle) / schedule.scale
        method = SharpDescent(
            options.curvature, strength, LEVELS, "half", False, area_weight=edges.area_weight
        )
        better, energy = _cycle(backend, term, method, edges, ahead, schedule.scale)
        ahead = better - image
        ahead *= min(MOMENTUM, cycle / (cycle + 3))
        ahead += better
        image = better
        energies.append(energy)
        recent = energies[easing:][-STOP_CYCLES - 1 :]
        converged = len(recent) > STOP_CYCLES and (
            max(recent) - min(recent) <= STOP_CYCLES * options.tol * energy
        )
    return Solution(image, np.array(energies), converged, schedule.unhurried_cycles)


def _cycle(
    backend: Backend,
    term: DataTerm,
    method: Descent,
    edges: EdgeWeights,
    image: Array,
    scale: float,
) -> tuple[Array, float]:
    """Return a better image, and the energy of this one."""
    misfit, gradient = term.evaluate(image)
    current, noisy = term.to_planes(image) * (1 / scale), term.to_planes(gradient)
    noisy *= -1 / scale
    edge_energy, slope = edges.evaluate(current)
    noisy -= method.strength * slope
    step = float(backend.xp.square(noisy).sum())
    noisy += current
    core = (slice(0, image.shape[0]), slice(0, image.shape[1]))
    grid = method.start(backend, Window(noisy, (0, 0), core), State(current, current))
    method.step(grid, 0)
    better = term.from_planes(grid.state().current * scale)
    # The denoiser counts its distance from the noisy image too, which is the gradient step.
    return better, misfit + scale**2 * (
        grid.energies()[0] - step / 2 + method.strength * edge_energy
    )
