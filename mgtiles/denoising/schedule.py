"""How many cycles a round runs, with what halo, and when the job stops.

It all follows from the settings and the image, so every tiling gives the same schedule.
"""

from __future__ import annotations

import math

import numpy as np

from mgtiles.settings import Settings
from mgtiles.solver import Descent, Method, Projection, Trace

LONGEST_ROUND = {"descent": 32, "projection": 50}
SHORTEST_ROUND = 4
RISE = 1e-6  # of the energy; rounding accounts for less
SEAM_LIMIT = 0.003  # sigma; two tilings that each keep to it differ by less than 0.01
WIDE_HALO = 64
WIDEST_HALO = 512


def make_method(settings: Settings, momentum: bool = True) -> Method:
    if settings.method == "projection":
        return Projection(
            settings.curvature,
            settings.alpha,
            settings.levels,
            settings.cycle,
            settings.inner_steps,
        )
    return Descent(settings.curvature, settings.strength, settings.levels, settings.cycle, momentum)


def first_halo(settings: Settings) -> int:
    """Return the solver's first halo, which is wide enough for ordinary images."""
    if settings.method == "projection":
        needed = max(32, 3 * 2 ** (settings.levels - 1))
    else:
        # A seam too small to see still shifts the energy, and must not decide a fine stop.
        care = float(np.interp(-math.log10(settings.tol or 1), (4, 6), (1, 2)))
        needed = max(math.ceil(16 * care * max(settings.strength, 1) ** 0.3), 2**settings.levels)
    return max(min(needed, WIDEST_HALO), settings.halo or 0)


def is_chaotic(settings: Settings) -> bool:
    """Return whether the method amplifies rounding, so that it never settles nor closes seams."""
    return (settings.method, settings.curvature) == ("projection", "gaussian")


def should_widen(halo: int, seam: float, seam_before: float) -> bool:
    """Return whether the seam is too large, and a wider halo is still likely to shrink it."""
    stalled = halo >= WIDE_HALO and seam > seam_before / 2
    return seam > SEAM_LIMIT and halo < WIDEST_HALO and not stalled


def relative_changes(trace: Trace, stop: str) -> list[float]:
    """Return the stopping rule's value after each cycle."""
    steps, sizes = trace.changes, trace.sizes
    if stop == "energy":
        steps, sizes = np.abs(np.diff(trace.energies)), np.abs(trace.energies[1:])
    return [
        float(step / size) if size else float(step) for step, size in zip(steps, sizes, strict=True)
    ]


def change_of_round(trace: Trace, settings: Settings) -> float:
    """Return the last cycle's change, or for a chaotic method the least of the round."""
    changes = relative_changes(trace, settings.stop)
    # The paper stops at the first cycle that meets the rule.
    return min(changes) if is_chaotic(settings) else changes[-1]


def energy_rose(trace: Trace) -> bool:
    return bool((np.diff(trace.energies) > RISE * np.abs(trace.energies[1:])).any())


def next_round(settings: Settings, done: int, expected: int | None) -> range:
    """Return the next round's cycles, when `done` have run of the `expected` total."""
    longest = LONGEST_ROUND[settings.method]
    if expected is not None and done < expected:
        length = expected - done
    elif expected is None and done == 0:
        length = longest
    else:
        length = max(done // 4, SHORTEST_ROUND)
    return range(done, min(done + min(length, longest), settings.max_cycles))
