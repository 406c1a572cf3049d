"""Notice CT data that can be solved but are probably not what the user meant.

Each `doubt_` function returns the warnings that it has: one or none.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.reconstruction.ct.center import SMALLEST_OVERLAP, Center, end_levels, match_mirrored

CENTER_TOLERANCE = 1.0  # bins
LONGEST_SCAN = 725.0  # degrees
SHORTEST_SCAN = 60.0
GOLDEN_STEPS = (68.754, 111.246, 137.508, 222.492)  # such scans go on for many turns
COMPARED_VIEWS = 32


def doubt_angles(degrees: NDArray[Any]) -> list[str]:
    count, span, steps = len(degrees), float(np.ptp(degrees)), np.diff(degrees)
    if count < 2:
        return []
    found = f"the angles run from {degrees.min():g} to {degrees.max():g}"
    is_whole_scan = min(abs(count - 180.5), abs(count - 360.5)) < 2
    counts_up = degrees[0] in (0, 1) and (steps == 1).all()
    if counts_up and not is_whole_scan:
        return [f"{found} in steps of 1, which looks like frame numbers: give them in degrees"]
    is_golden = np.isclose(np.median(abs(steps)), GOLDEN_STEPS, atol=0.01).any()
    if span > LONGEST_SCAN and not is_golden:
        unit = "millidegrees" if span > 50_000 else "frame numbers or a motor's steps"
        return [f"{found}, which is {span / 360:.0f} turns and looks like {unit}: give degrees"]
    if span < SHORTEST_SCAN:
        return [f"{found}, too little of a half turn for a true image: are they in degrees?"]
    return []


def doubt_line_integrals(sinogram: NDArray[Any]) -> list[str]:
    """Line integrals are lowest at the detector's ends, and counts highest."""
    ends = end_levels(sinogram).mean()
    if sinogram.min() >= 0 and ends > 1.01 * sinogram.mean():
        return [
            "the data are brightest at the detector's ends, so they look like raw counts and not "
            "line integrals: give flats, as frames or as the open beam's value "
            f"(about {ends:.3g}), or take -log(counts / flat) first"
        ]
    return []


def doubt_turn(sinogram: NDArray[Any], degrees: NDArray[Any]) -> list[str]:
    """In a full turn, and only there, the second half of the views mirrors the first."""
    (count, bins), steps = sinogram.shape, np.diff(degrees)
    if count < 8 or bins < 2 * SMALLEST_OVERLAP or np.ptp(steps) > 0.2 * abs(steps.mean()):
        return []
    first = np.unique(np.linspace(0, count // 2 - 1, COMPARED_VIEWS).astype(int))
    blur = max(1.0, bins / 100, bins / count)
    views = sinogram / (abs(sinogram).max() or 1)
    opposite = match_mirrored(views[first], views[first + count // 2], blur)[1]
    if np.ptp(degrees) <= 181:
        symmetric = match_mirrored(views[first], views[first], blur)[1]
        if opposite < 0.25 * symmetric - 0.005:
            return [
                "the second half of the views mirrors the first, so the scan covers 360 degrees "
                f"and not {np.ptp(degrees) + abs(steps[0]):.0f}: give the angle of each view"
            ]
    elif abs(np.ptp(degrees) - 360) <= 1.01 * abs(steps[0]):
        neighbouring = match_mirrored(views[first], views[first + 1, ::-1], blur)[1]
        if opposite > 0.1 + 4 * neighbouring:
            return [
                "views that the angles put 180 degrees apart do not mirror each other: see "
                "whether the angles are frame numbers, or the sample moved"
            ]
    return []


def agreed_center(centers: Sequence[Center], bins: int) -> Center:
    """Return the median of the rows' estimates, each weighted by its precision."""
    if not centers:
        return Center(float(bins // 2), np.inf)
    ordered = sorted(centers)
    weights = np.cumsum([(min(center.error, bins) + 0.1) ** -2 for center in ordered])
    position, error = ordered[int(np.searchsorted(weights, weights[-1] / 2))]
    return Center(round(position, 2), error)


def doubt_center(centers: Sequence[Center], best: Center, given: float | None) -> list[str]:
    if given is not None:
        if abs(best.position - given) > CENTER_TOLERANCE + 2 * best.error:
            return [
                f"the axis of rotation seems to be at {best.position:.1f}, not at {given:g}, which "
                'would blur the image: pass that as center, or center "auto"'
            ]
        return []
    if centers and best.error > CENTER_TOLERANCE:
        doubt = f"to within {best.error:.1f} pixels" if np.isfinite(best.error) else "roughly"
        return [
            f"the data give the axis of rotation, {best.position:.1f}, only {doubt}: look at a "
            "slice, and pass center if its edges are doubled"
        ]
    sure = [center.position for center in centers if center.error <= CENTER_TOLERANCE / 2]
    if sure and np.ptp(sure) > 2 * CENTER_TOLERANCE:
        return [
            f"the axis of rotation moves from {sure[0]:.1f} to {sure[-1]:.1f} down the detector, "
            "so it is tilted: straighten the projections, or select a few rows at a time"
        ]
    return []
