"""Find the axis of rotation from one sinogram.

A view mirrored about the axis is the view from the opposite side. So only with the right axis do
the views and their mirror images join into a full turn that changes no faster with the angle than
an object of that size allows. `_TurnModel` measures this for any set of angles. At the lowest
frequency it amounts to following the centre of mass, and at the highest to matching opposite views.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from mgtiles.reconstruction.ct.noise import roughness

VIEWS_AT_SEAMS = 64  # a seam is where the views meet their mirror images
SPREAD_VIEWS = 32
MOST_SEAMS = 4
FREQUENCIES = 48
HIGHEST_FREQUENCY = 1.5  # radians per bin: above it, sharp edges alias
MODEL_ERROR = 1e-4  # as a share of the power at each frequency
PLAUSIBLE_COST = 8.0  # above the least, in units of log-likelihood
SMALLEST_OVERLAP = 12  # bins
AIR_SHARE = 0.15  # of the sinogram's range: ends that vary or differ by more are not air


class Center(NamedTuple):
    position: float
    error: float  # how far off it could plausibly be; infinite if the data do not tell


def find_center(sinogram: NDArray[Any], degrees: NDArray[Any]) -> Center:
    """Return the detector bin under the axis, for (view, bin) line integrals."""
    bins = sinogram.shape[1]
    if len(degrees) < 3 or bins < 2 * SMALLEST_OVERLAP or not np.ptp(sinogram, axis=1).any():
        return Center(float(bins // 2), np.inf)
    chosen = _telling_views(degrees)
    views, degrees = sinogram[chosen].astype(np.float64), degrees[chosen]
    views /= abs(views).max()
    ends = end_levels(views)
    if abs(ends).max() < AIR_SHARE * np.ptp(views) and _is_flat_at_ends(views):
        return _for_whole_object(views - np.linspace(ends[0], ends[1], bins, axis=1), degrees)
    return _for_wide_object(views, degrees)


def end_levels(sinogram: NDArray[Any], inset: int = 0) -> NDArray[Any]:
    """Return the (end, view) means of a strip at each end, or of one `inset` strips further in."""
    width = max(1, sinogram.shape[1] // 50)
    strip = slice(inset * width, (inset + 1) * width)
    return np.stack([side[:, strip].mean(axis=1) for side in (sinogram, sinogram[:, ::-1])])


def mirror_mismatch(
    first: NDArray[Any], second: NDArray[Any], blur: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Compare the slopes of `first` with those of `second` mirrored about each half bin.

    Return the mismatch, 0 for equal views and 1 for unrelated ones, and the overlap in bins.
    """
    bins = first.shape[1]
    a, b = (ndimage.gaussian_filter1d(np.diff(v), blur, mode="nearest") for v in (first, second))
    products = np.fft.irfft((np.fft.rfft(a, 2 * bins) * np.fft.rfft(b, 2 * bins)).sum(axis=0))
    ones = np.ones(bins - 1)
    power = np.convolve((a**2 + b**2).sum(axis=0), ones)
    mismatch = 1 + 2 * products[: len(power)] / (power + 1e-6 * power.max() + 1e-300)
    return np.pad(mismatch, 1, constant_values=1), np.pad(np.convolve(ones, ones), 1)


def match_mirrored(first: NDArray[Any], second: NDArray[Any], blur: float) -> tuple[float, float]:
    """Return the bin about which `second` best mirrors `first`, and the mismatch there."""
    mismatch, overlap = mirror_mismatch(first, second, blur)
    evidence = np.sqrt(overlap) * -np.log(np.maximum(mismatch, 1e-3))
    best = int(np.argmax(np.where(overlap >= SMALLEST_OVERLAP, evidence, -np.inf)))
    return best / 2, float(mismatch[best])


def _is_flat_at_ends(views: NDArray[Any]) -> bool:
    left, right = end_levels(views)
    width = max(1, views.shape[1] // 50)
    return bool(abs(left - right).max() < 0.01 * np.ptp(views) + 6 * roughness(views) / width**0.5)


def _for_whole_object(views: NDArray[Any], degrees: NDArray[Any]) -> Center:
    bins = views.shape[1]
    profile = ndimage.uniform_filter1d(abs(views), 5).max(axis=0)
    shadow = np.flatnonzero(profile >= min(0.02 + 3 * roughness(views), profile.max()))
    radius = 0.6 * (shadow[-1] - shadow[0] + 4)
    model = _TurnModel(views, degrees, radius, width=bins)
    terms = model.terms(views, 0)
    coarse = np.arange(0, bins - 0.75, 0.5)
    return _refined(coarse, lambda centers: model.costs(*terms, centers))


def _for_wide_object(views: NDArray[Any], degrees: NDArray[Any]) -> Center:
    """The detector's ends would pass for edges, so taper the views evenly about each candidate."""
    bins = views.shape[1]
    gaps = _gaps(degrees)
    partners, nearest = gaps.argmin(axis=1), gaps.min(axis=1)
    paired = np.flatnonzero(nearest <= 1.5 * nearest.min() + 1e-3)
    drift = nearest.min() * bins / 4  # of a feature, between a view and its partner
    guess, _ = match_mirrored(views[paired], views[partners[paired]], max(1.0, drift / 2))
    half_width = min(guess, bins - 1 - guess)
    reach = min(3 + 2 * drift, half_width / 2)

    def tapered(center: float) -> NDArray[Any]:
        distance = abs(np.arange(bins) - center) / (half_width - reach + 1)
        window = np.sin(np.pi / 2 * np.clip(2 * (1 - distance), 0, 1)) ** 2
        return (views - (views @ window / window.sum())[:, None]) * window

    def costs(centers: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([model.costs(*model.terms(tapered(c), c), [0]) for c in centers])

    model = _TurnModel(tapered(guess), degrees, radius=0.75 * bins, width=half_width)
    found = _refined(guess + np.linspace(-reach, reach, 25), costs)
    return found if abs(found.position - guess) + found.error < reach else Center(guess, np.inf)


def _refined(coarse: NDArray[Any], costs: Any) -> Center:
    """Return the candidate of least cost, and how far the plausible ones lie from it."""
    coarse_costs, step = costs(coarse), coarse[1] - coarse[0]
    fine = coarse[coarse_costs.argmin()] + np.linspace(-step, step, 21)
    centers, all_costs = np.r_[coarse, fine], np.r_[coarse_costs, costs(fine)]
    best = centers[all_costs.argmin()]
    plausible = centers[all_costs <= all_costs.min() + PLAUSIBLE_COST]
    return Center(float(best), float(abs(plausible - best).max()))


class _TurnModel:
    """The views of a random object within `radius`, as a Gaussian process at each frequency.

    About the axis, a view's spectrum has a real part that repeats after half a turn and an
    imaginary part that changes its sign. Moving the axis mixes the two.
    """

    def __init__(
        self, views: NDArray[Any], degrees: NDArray[Any], radius: float, width: float
    ) -> None:
        lowest, gap = np.pi / width, _gaps(degrees).min()
        highest = np.clip(6 / (radius * gap + 1e-9), 8 * lowest, None)
        steps = np.geomspace(1, max(2, min(highest, HIGHEST_FREQUENCY) / lowest), FREQUENCIES)
        self._frequencies = lowest * np.unique(steps.round())
        self._waves = np.exp(-1j * np.outer(self._frequencies, np.arange(views.shape[1])))
        power = np.mean(abs(self._waves @ views.T) ** 2, axis=1)
        noise = roughness(views) ** 2 * np.mean((views != 0).sum(axis=1))
        nugget = MODEL_ERROR + np.minimum(noise / (power + 1e-300), 1)
        half_turns = np.deg2rad(degrees[:, None] - degrees) / 2
        reach = 2 * radius * self._frequencies[:, None, None]
        same, opposite = (_jinc(reach * abs(f(half_turns))) for f in (np.sin, np.cos))
        diagonal = nugget[:, None, None] * np.eye(len(degrees))
        even, odd = (np.linalg.inv(same + sign * opposite + diagonal) for sign in (1, -1))
        self._sum, self._difference = even + odd, even - odd

    def terms(self, views: NDArray[Any], origin: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return, for each frequency, the misfit's mean over all axes and its complex swing."""
        spectra = self._waves @ views.T * np.exp(1j * self._frequencies * origin)[:, None]
        parts = np.stack([spectra.real, spectra.imag], axis=-1)
        mean = (parts * (self._sum @ parts)).sum(axis=(1, 2))
        return mean, ((self._difference @ parts) @ [1, 1j] * spectra).sum(axis=1)

    def costs(self, mean: NDArray[Any], swing: NDArray[Any], offsets: Any) -> NDArray[Any]:
        """Return the negative log-likelihood of an axis at each offset from the terms' origin."""
        turns = np.exp(2j * np.outer(offsets, self._frequencies))
        misfits = 1 + (turns * swing).real / (mean + 1e-300)
        return self._sum.shape[1] * np.log(np.maximum(misfits, 1e-12)).sum(axis=1)


def _jinc(x: NDArray[Any]) -> NDArray[Any]:
    """Return the Fourier transform of a disc of radius 1, scaled to 1 at 0."""
    x = np.maximum(x, 1e-9)
    return 2 * special.j1(x) / x


def _gaps(degrees: NDArray[Any]) -> NDArray[Any]:
    """Return the angle in radians between each view and each view's mirror image."""
    return np.deg2rad(abs((degrees[:, None] - degrees) % 360 - 180))


def _telling_views(degrees: NDArray[Any]) -> NDArray[np.intp]:
    """Return the views nearest to a few seams, and some spread over the whole scan."""
    if len(degrees) <= VIEWS_AT_SEAMS + SPREAD_VIEWS:
        return np.arange(len(degrees))
    turn = np.r_[degrees, degrees + 180] % 360
    order = np.argsort(turn, kind="stable")
    mirrored = order >= len(degrees)
    seams = np.flatnonzero(~mirrored & np.roll(mirrored, 1))
    seams = seams[np.linspace(0, len(seams), MOST_SEAMS, endpoint=False).astype(int)]
    reach = VIEWS_AT_SEAMS // (2 * len(set(seams)))
    near = order.take(seams[:, None] + np.arange(-reach, reach), mode="wrap") % len(degrees)
    return np.union1d(near, np.linspace(0, len(degrees) - 1, SPREAD_VIEWS).astype(int))
