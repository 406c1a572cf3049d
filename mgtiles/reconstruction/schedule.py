"""How heavy the curvature term is in each cycle. One rule serves CT and MRI.

docs/internals/reconstruction.md says what the constants were fitted on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from mgtiles.backends.protocol import Array
from mgtiles.settings import ReconstructionSettings

WEIGHT = 1.55
NOISE_EXPONENT = 0.25
COVERAGE_EXPONENT = 0.4
EASING_SHARE = 0.75  # of `max_cycles`, the most that easing may take

# As shares of the image's brightness:
CLEAN_WEIGHT = 0.0004  # what is left of the weight when there is no noise
FIRST_WEIGHT = 0.04
SCALE = 0.18


@dataclass(frozen=True)
class Options:
    curvature: str
    strength: float
    tol: float
    max_cycles: int


def solver_options(settings: ReconstructionSettings, tol: float, max_cycles: int) -> Options:
    """Return the user's options, with this stop where the user gave none."""
    tol = tol if settings.tol is None else settings.tol
    return Options(settings.curvature, settings.strength, tol, settings.max_cycles or max_cycles)


@dataclass(frozen=True)
class Sampling:
    """What the schedule needs to know of a measurement."""

    noise: float  # of one sample, once the operator is scaled to a norm of one
    coverage: float  # the share of the image's spectrum that was measured
    patience: float  # cycles for the weight to fall by a factor of e
    may_be_flat: bool = True  # whether the image may consist of flat regions with sharp edges


@dataclass(frozen=True)
class Schedule:
    """The curvature term's weight in each cycle, in the image's units."""

    final_weight: float
    first_weight: float
    easing_cycles: int
    unhurried_cycles: int  # what `easing_cycles` would be with no `max_cycles`
    scale: float  # the step in intensity that counts as a slope of one

    def weight(self, cycle: int) -> float:
        remaining = 1 - cycle / self.easing_cycles if cycle < self.easing_cycles else 0
        return self.final_weight * (self.first_weight / self.final_weight) ** remaining


def plan(rough: Array, sampling: Sampling, options: Options) -> Schedule:
    """Return the schedule for the image of which `rough` is a first guess."""
    level = _brightness(rough)
    share = (sampling.noise / level) ** NOISE_EXPONENT * sampling.coverage**COVERAGE_EXPONENT
    final = options.strength * math.hypot(WEIGHT * share * sampling.noise, CLEAN_WEIGHT * level)
    first = max(FIRST_WEIGHT * level, 2 * final)
    unhurried = sampling.patience * math.log(first / final)
    easing = min(unhurried, EASING_SHARE * options.max_cycles)
    return Schedule(final, first, int(easing), int(unhurried), SCALE * level)


def _brightness(image: Array) -> float:
    """Return the mean magnitude, weighted by itself so that empty background does not count."""
    magnitude = abs(image)
    return float((magnitude**2).sum() / magnitude.sum()) if magnitude.any() else 1.0
