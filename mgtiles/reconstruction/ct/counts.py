"""Turn one detector row's raw counts into line integrals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mgtiles.reconstruction.ct.center import AIR_SHARE, end_levels
from mgtiles.reconstruction.ct.noise import photon_noise, roughness
from mgtiles.reconstruction.ct.sinogram import Sinogram, filled_in, with_slack

NEIGHBOURS = 11  # bins: a defect up to five wide stands out from their median
DEAD_RESPONSE = 0.1  # of the neighbours' response to the open beam
UNLIT_RESPONSE = 0.01  # of the response in the bright part of the row
MOST_FILLED = 0.7  # noise alone, as outside the beam, leaves three quarters with no logarithm
FAULTY_SCATTER = 5.0  # times the neighbours' scatter
OUTLIER_SIGMAS = 8.0
SMALLEST_FLASH, SMALLEST_DROPOUT = 0.25, 2.0  # as line integrals, beyond both neighbours


@dataclass(frozen=True, eq=False)
class Frames:
    """When each view and each flat was taken, so that a drifting beam can be followed.

    A row's data hold the views, then the flats, then any darks.
    """

    view_times: NDArray[np.intp]
    flat_times: NDArray[np.intp]


def line_integrals(counts: NDArray[Any], frames: Frames) -> Sinogram:
    """Return the sinogram of (frame, bin) counts.

    Dead and stuck pixels, zero counts and lone outliers are filled in from their neighbours,
    which only gives the solver a start: it is free to change them.
    """
    ends = np.cumsum([len(frames.view_times), len(frames.flat_times)])
    views, flats, darks = np.split(np.ma.filled(counts.astype(np.float64), np.nan), ends)
    with np.errstate(all="ignore"):
        dark = _average(darks) if len(darks) else 0.0
        beam = _open_beam(flats, frames) - dark
        sinogram = -np.log((views - dark) / beam)
    bad = ~np.isfinite(sinogram) | _dead(beam.min(axis=0)) | _stuck(views)
    if bad.mean() > MOST_FILLED:
        return Sinogram(np.zeros(views.shape), filled=1.0)
    for find in (_faulty_bins, _outliers):
        bad |= find(filled_in(sinogram, bad))
    return with_slack(_without_air(filled_in(sinogram, bad)), bad)


def _average(frames: NDArray[Any]) -> NDArray[Any]:
    """Return the mean without each pixel's extremes, which a cosmic ray may have caused."""
    cut = -(-len(frames) // 10) if len(frames) > 2 else 0
    return np.sort(frames, axis=0)[cut : len(frames) - cut].mean(axis=0)


def _open_beam(flats: NDArray[Any], frames: Frames) -> NDArray[Any]:
    """Return the flat for each view, interpolated between the series of flats around it."""
    series = np.searchsorted(np.sort(frames.view_times), frames.flat_times)
    members = [series == number for number in np.unique(series)]
    means = np.stack([_average(flats[member]) for member in members])
    times = [frames.flat_times[member].mean() for member in members]
    weights = [np.interp(frames.view_times, times, one) for one in np.eye(len(times))]
    return np.transpose(weights) @ means


def _among_neighbours(values: NDArray[Any]) -> NDArray[Any]:
    return ndimage.median_filter(values, NEIGHBOURS, mode="mirror", axes=(-1,))


def _dead(response: NDArray[Any]) -> NDArray[np.bool_]:
    """Return the bins that hardly respond to the open beam, or lie outside it."""
    response = np.maximum(np.nan_to_num(response, nan=0, posinf=0), 0)
    unlit = UNLIT_RESPONSE * np.quantile(response, 0.9)
    return response <= np.maximum(DEAD_RESPONSE * _among_neighbours(response), unlit)


def _stuck(views: NDArray[Any]) -> NDArray[np.bool_]:
    """Return the bins that give one value in every view while their neighbours vary."""
    constant = (views == views[0]).all(axis=0)
    narrow = ~ndimage.binary_opening(constant, np.ones(NEIGHBOURS // 2 + 1), border_value=1)
    return constant & narrow


def _faulty_bins(sinogram: NDArray[Any]) -> NDArray[np.bool_]:
    """Return the bins whose difference from their neighbours varies far too much between views."""
    excess = sinogram - _among_neighbours(sinogram)
    scatter = np.median(abs(excess - np.median(excess, axis=0)), axis=0)
    usual = np.maximum(_among_neighbours(scatter), roughness(sinogram))
    return scatter > FAULTY_SCATTER * usual + 0.02 * np.ptp(sinogram, axis=0).max()


def _outliers(sinogram: NDArray[Any]) -> NDArray[np.bool_]:
    """Return the lone pixels that flashed or dropped out."""
    excess = sinogram - ndimage.median_filter(sinogram, 3, mode="mirror", axes=(1,))
    noise = OUTLIER_SIGMAS * photon_noise(sinogram)
    return (-excess > np.maximum(SMALLEST_FLASH, noise)) | (
        excess > np.maximum(SMALLEST_DROPOUT, noise)
    )


def _without_air(sinogram: NDArray[Any]) -> NDArray[Any]:
    """Where both ends show air, take off its level, which the beam's drift moves away from zero."""
    ends, inner = end_levels(sinogram), end_levels(sinogram, inset=1)
    height = np.ptp(np.median(sinogram, axis=0))
    level = ends.mean(axis=0)
    tolerance = 0.02 * height + 3 * roughness(sinogram) / max(1, sinogram.shape[1] // 50) ** 0.5
    uneven = np.maximum(abs(ends[0] - ends[1]), abs(inner - ends).min(axis=0))
    if np.quantile(uneven, 0.95) > tolerance or np.median(level) > AIR_SHARE * height + 0.02:
        return sinogram
    return sinogram - level[:, None]
