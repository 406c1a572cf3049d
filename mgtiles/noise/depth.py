"""The correlation of the noise between neighbouring slices of a volume."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mgtiles.noise.block_grid import DCT_1D, BlockGrid
from mgtiles.noise.blocks import SIDE, Floats
from mgtiles.noise.groups import Group
from mgtiles.noise.sampling import Reader, Sample, SampleWindow, varies
from mgtiles.noise.spectrum import COARSE, HIGH, MIDDLE, MIN_BLOCKS, RING, lowest

RUN = 4  # consecutive slices
RUNS = 12
FAINTEST = 0.1  # a weaker correlation may be the picture's
EMPTIEST = 0.02  # of the mean variance; the refining filter divides by the spectrum


def with_depth(
    groups: list[Group], read: Reader, sample: Sample, depth: tuple[int, int]
) -> list[Group]:
    """`groups`, each with its noise's correlation between slices.

    `depth` is the stride and the length of the depth axis within the flat index of slices.
    """
    noisy = [index for group in groups if group.conversion for index in group.channels]
    busy = varies(sample.windows)[:, noisy].any(axis=1)
    for group in groups:  # the air round a patient may differ from the patient in this too
        if group.subject is not None:
            inside = busy & (np.isnan(group.subject).mean(axis=(1, 2, 3)) < 0.5)
            busy = inside if inside.any() else busy
    if not busy.any():
        return groups
    runs = _read_runs(read, [sample.places[number] for number in np.flatnonzero(busy)], depth)
    return [_with_correlation(group, runs) for group in groups]


def _with_correlation(group: Group, runs: Floats) -> Group:
    conversion = group.conversion
    if conversion is None:
        return group
    raw = runs[:, :, list(group.channels)]
    planes = conversion.encode(raw.reshape(-1, *raw.shape[2:])).astype(float)
    planes = planes.reshape(*raw.shape[:2], *planes.shape[1:])
    correlations = [
        _correlations(planes[:, :, number], spectrum.ravel().astype(float))
        for number, spectrum in enumerate(conversion.spectrum())
    ]
    if all(abs(item[0]) < FAINTEST for item in correlations):
        return group
    spectra = tuple(tuple(_spectrum(item).tolist()) for item in correlations)
    strongest = max((item[0] for item in correlations), key=abs)
    note = f"the noise has a correlation of {strongest:.2f} from slice to slice"
    changed = replace(group, conversion=replace(conversion, depth_spectra=spectra))
    return changed.with_note(findings=(note,))


def _read_runs(read: Reader, places: Sequence[SampleWindow], depth: tuple[int, int]) -> Floats:
    """Windows at some of `places` and in the next slices: (runs, slices, channels, h, w)."""
    stride, length = depth
    run, count = min(RUN, length), min(RUNS, len(places))
    wanted = []
    for number in range(count):
        place = places[(2 * number + 1) * len(places) // (2 * count)]
        first = place.slice - stride * max(place.slice // stride % length + run - length, 0)
        wanted += [place._replace(slice=first + stride * step) for step in range(run)]
    windows = np.stack(read(wanted))
    return windows.reshape(count, run, *windows.shape[1:])


def _correlations(runs: Floats, spectrum: Floats) -> Floats:
    """The noise's correlation at a distance of 1, 2, ... slices, from (runs, slices, h, w).

    It is measured in flat blocks, at the finest scales at which noise of `spectrum` has any power.
    Blocks are picked at coarser scales, and by their neighbours.
    """
    grids = [BlockGrid.aligned(runs[:, step]) for step in range(runs.shape[1])]
    is_white = spectrum[HIGH].mean() > 0.2 * spectrum[RING == COARSE].mean()
    band = (
        HIGH if is_white else (RING >= MIDDLE) & (spectrum > 0.03 * spectrum[RING == COARSE].mean())
    )
    coarser = (RING >= COARSE) & ((MIDDLE if is_white else COARSE) >= RING)
    scale = 1 / np.sqrt(spectrum[band, None])
    fine = np.array([grid.coefficients[band] * scale for grid in grids])
    power = np.square(fine).mean(axis=1)
    among = np.all([grid.present for grid in grids], axis=0) & (power > 1e-6).all(axis=0)
    if among.sum() < MIN_BLOCKS or not band.any():
        return np.zeros(len(grids) - 1)
    busy = np.sum([grid.power[coarser].mean(axis=0) for grid in grids], axis=0)
    busy += np.nan_to_num(grids[0].around(busy, among))
    flat = np.flatnonzero(among)[lowest(busy[among], 0.3)]
    fine = fine[..., flat] / np.sqrt(power[:, flat].mean(axis=0))
    lags = range(1, len(grids))
    return np.array([np.mean(fine[lag:] * fine[:-lag]) for lag in lags])


def _spectrum(correlations: Floats) -> Floats:
    """The variance in each DCT coefficient of 8 slices, with a mean of 1."""
    if abs(correlations[0]) < FAINTEST:
        return np.ones(SIDE)
    known = [1.0, *correlations.tolist()]
    decay = min(max(known[-1], 0) / max(known[-2], FAINTEST), 1)
    while len(known) < SIDE:
        known.append(known[-1] * decay)
    distances = np.abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    variances = np.maximum(np.diag(DCT_1D @ np.array(known)[distances] @ DCT_1D.T), EMPTIEST)
    return np.asarray(variances / variances.mean())
