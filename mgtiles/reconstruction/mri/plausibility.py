"""Notice MRI data that can be solved but are probably not what the user meant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.reconstruction.mri.fourier import zero_filled
from mgtiles.reconstruction.mri.sensitivities import (
    calibration_region,
    has_calibration_region,
    normalised,
)
from mgtiles.reconstruction.slices import Index, SliceReader

MOST_COILS = 128
PATCHES = 12  # along each side of an image
DETAIL_BAND = (4, 14)  # cycles across the image: above the shading, and below the noise
LEAST_COHERENCE = 0.7  # of two images' detail, patch by patch
MOST_LIKENESS = 0.95  # of how the detail's strength is spread over the patches
FEWEST_PARTITIONS, PEAK_POWER = 12, 50.0
MOST_UNEXPLAINED = 0.15  # of the power at the centre of k-space


def note_on_coils(
    samples: NDArray[Any], read: SliceReader, index: Index, shape: tuple[int, ...]
) -> str | None:
    """Return a note if the stack that holds this slice looks like one slice from several coils."""
    advice = "each was reconstructed alone: to combine them, pass coil_axis"
    if may_end_in_coils(shape):
        return f"if the last axis holds coils, pass coil_axis {len(shape) - 1}"
    for axis, count in enumerate(shape[:-2]):
        for step in {1, count // 2} if 1 < count <= MOST_COILS else ():
            other = read((*index[:axis], (index[axis] + step) % count, *index[axis + 1 :]))
            if _differ_by_shading(samples, np.where(np.isfinite(other) & (samples != 0), other, 0)):
                return f"axis {axis} looks like {count} coils, and {advice} {axis}"
    return None


def doubt_slices(read: SliceReader, index: Index, counts: Sequence[int]) -> list[str]:
    """Return a warning if the slices' power peaks in the middle, as it does along kz."""
    for axis, count in enumerate(counts):
        if count >= FEWEST_PARTITIONS:
            places = (count // 2 + side * count // 4 for side in (0, -1, 1))
            slices = (read((*index[:axis], place, *index[axis + 1 :])) for place in places)
            middle, *others = (np.nansum(abs(one.astype(np.complex128)) ** 2) for one in slices)
            if middle > PEAK_POWER * max(others) > 0:
                return [
                    f"the middle one of the {count} slices holds far more power than the others, "
                    "so this looks like 3-D k-space: transform it along a fully sampled axis first"
                ]
    return []


def may_end_in_coils(shape: tuple[int, ...]) -> bool:
    others = [length for length in shape[:-1] if length > 1]
    return len(others) > 1 and shape[-1] <= min(MOST_COILS, min(others[-2:]) / 3)


def doubt_maps(
    kspace: NDArray[Any], mask: NDArray[np.bool_], maps: NDArray[Any], covariance: NDArray[Any]
) -> list[str]:
    """Return a warning if no image times these maps gives the coils' blurred images."""
    if not has_calibration_region(mask):
        return []
    rows, columns = calibration_region(mask)
    window = np.zeros(mask.shape)
    window[rows, columns] = np.outer(*(np.hanning(n + 2)[1:-1] for n in mask[rows, columns].shape))
    images = zero_filled(kspace * window)
    total = np.sum(abs(images) ** 2)
    explained = np.sum(abs((normalised(maps)[0].conj() * images).sum(axis=0)) ** 2)
    noise = 2 * np.trace(covariance).real * np.sum(window**2)
    if (share := (total - explained - noise) / total) > MOST_UNEXPLAINED:
        return [
            f"the maps do not fit k-space, as they leave {share:.0%} of its centre unexplained: "
            "see whether they are conjugated, transposed, in another order or of another slice"
        ]
    return []


def _differ_by_shading(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Return whether two images show the same detail everywhere, but brightly in other places."""
    if not second.any() or min(first.shape) < 2 * PATCHES:
        return False
    rows, columns = (np.arange(length) - length // 2 for length in first.shape)
    low, high = (np.exp(-(rows[:, None] ** 2 + columns**2) / (2 * f**2)) for f in DETAIL_BAND)
    a, b = (zero_filled(k / abs(k).max() * (high - low)) for k in (first, second))
    shared, power_a, power_b = (_patch_sums(x * y.conj()) for x, y in ((a, b), (a, a), (b, b)))
    overlap = np.sqrt(abs(power_a * power_b)).sum()
    likeness = overlap / np.sqrt(abs(power_a.sum() * power_b.sum()))
    coherence = abs(shared).sum() / overlap
    return bool(coherence > max(LEAST_COHERENCE, likeness) and likeness < MOST_LIKENESS)


def _patch_sums(values: NDArray[Any]) -> NDArray[Any]:
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(PATCHES) * length // PATCHES, axis)
    return values
