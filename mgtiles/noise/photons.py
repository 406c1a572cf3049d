"""Photon noise: its variance grows in a straight line with the signal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgtiles.backends.protocol import Array
from mgtiles.noise.blocks import Floats, Indices, Mask
from mgtiles.noise.spectrum import HIGH_TERMS, Spectra

ANSCOMBE = 3 / 8
NO_PHOTONS = 2 * ANSCOMBE**0.5  # the transform of a count of zero
BINS = 10
BARE = 2.0  # flat blocks with more than this much coarse power, against fine, hold texture
CONVINCING = 1.4  # the contrast from which the default warns
MAX_COUNT = 1e6  # beyond it the variance is as good as constant


@dataclass(frozen=True)
class Camera:
    """Variance = read_noise**2 + gain * (value - offset), in stored units.

    One picture fixes only that line. `offset` is its darkest level, and `read_noise` the noise
    there: they are the camera's own if some part of the picture got no light, else upper bounds.
    """

    gain: float
    offset: float
    read_noise: float
    scale: float = 1.0  # with `shift`, in photons, puts back the light that smoothing loses
    shift: float = 0.0

    def __str__(self) -> str:
        return (
            f"gain {self.gain:.3g}, read noise at most {self.read_noise:.3g}, "
            f"offset at most {self.offset:.5g}"
        )

    @property
    def origin(self) -> float:
        """The value at which the variance would vanish."""
        return self.offset - self.read_noise**2 / self.gain

    @property
    def knee(self) -> float:
        """Below about the darkest level there is only read noise, which is already even."""
        return max((self.read_noise / self.gain) ** 2 - 0.5, 0) + ANSCOMBE

    def stabilise(self, values: Array) -> Array:
        """Anscombe's transform, continued by its tangent below the knee."""
        counts = (values - self.origin) * (1 / self.gain) + ANSCOMBE
        above = np.maximum(counts, self.knee)
        counts += above
        counts /= np.sqrt(above, out=above)
        return counts

    def restore(self, stable: Array) -> Array:
        """The value whose noisy transform has this mean.

        This is Mäkitalo and Foi's closed form of the exact unbiased inverse.
        """
        root = self.knee**0.5
        above = np.maximum(stable, 2 * root)
        inverse = 1 / above
        counts = ((5 / 8 * NO_PHOTONS * inverse - 11 / 8) * inverse + NO_PHOTONS / 4) * inverse
        counts += above * (above / 4) + (stable - above) * root
        counts *= self.gain * self.scale
        counts += self.origin + self.gain * (self.shift - self.scale / 8)
        return counts


@dataclass(frozen=True)
class Fit:
    camera: Camera
    sigma: float  # the mean over the picture
    contrast: float  # the standard deviation at the bright end, over that at the dark end
    misfit: float  # the median relative distance of the variances from the line

    @property
    def convincing(self) -> bool:
        """Whether the variance changes much, and keeps to the line."""
        return bool(
            self.contrast > CONVINCING and self.misfit < 0.2 * np.log(min(self.contrast, 4))
        )


class Bins(NamedTuple):
    """The noise in the flat blocks of each brightness."""

    means: Floats  # rising
    variances: Floats
    counts: Floats  # of blocks
    textures: Floats  # their power at low frequencies, over that at high ones; 1 for noise alone

    @property
    def bare(self) -> Bins:
        """The bins whose flat blocks hold little but noise."""
        return Bins(*(column[self.textures < BARE] for column in self))

    @property
    def errors(self) -> Floats:
        """The relative error of each variance: sampling, and a little texture."""
        return np.asarray(np.sqrt(2 / (HIGH_TERMS * self.counts) + 0.03**2))


def fit_camera(spectra: Spectra, among: Mask, bins: Bins | None = None) -> Fit | None:
    """The line through the blocks in `among`, or None if they are few or show no growth.

    `bins` are those of `noise_by_brightness`, or a choice of them.
    """
    bins = noise_by_brightness(spectra, among) if bins is None else bins
    means, variances, error = bins.means, bins.variances, bins.errors
    if means.size < 2 or means[-1] <= means[0]:
        return None
    span, unit = means[-1] - means[0], variances.mean()
    design = np.stack([np.ones(means.size), (means - means[0]) / span], axis=1)
    variances = variances / unit

    # Texture only ever adds variance, so bins far above the line count for less.
    line, trust = variances, np.ones(means.size)
    for _ in range(6):
        weights = trust / (error * line)
        weighted = design.T * weights
        try:
            inverse = np.linalg.solve(weighted @ weighted.T, weighted)
        except np.linalg.LinAlgError:  # a bin with next to no variance outweighs all others
            return None
        floor, slope = inverse @ (variances * weights)
        line = np.maximum(floor + slope * design[:, 1], 0.5 * variances.min())
        excess = (variances / line - 1) / error
        trust = 1 / np.sqrt(1 + (np.maximum(excess, 0) / 2) ** 2)
    gain = slope * unit / span
    if slope <= 2 * np.linalg.norm(inverse[1]) or line[0] * unit > MAX_COUNT * gain**2:
        return None
    camera = Camera(float(gain), float(means[0]), float(np.sqrt(line[0] * unit)))
    contrast = np.sqrt(min(line[-1], variances[-1]) / max(line[0], variances[0]))
    sigma = np.sqrt(gain * (np.maximum(spectra.means[among], camera.offset) - camera.origin)).mean()
    misfit = np.median(np.abs(variances / line - 1))
    return Fit(camera, float(sigma), float(contrast), float(misfit))


def noise_by_brightness(spectra: Spectra, among: Mask) -> Bins:
    """Sort the blocks into bins of brightness, and measure the noise in the flat ones of each."""
    order = among.nonzero()[0]
    if order.size < 12:
        return Bins(*np.empty((4, 0)))
    order = order[spectra.means[order].argsort()]
    means, low, high = spectra.means[order], spectra.low[order], spectra.high[order]
    starts = _bin_starts(means, high)
    sizes = starts[1:] - starts[:-1]
    bins = np.arange(sizes.size).repeat(sizes)
    # Within each bin, the blocks go from flat to busy. The bins are few enough for a radix sort.
    order = low[: bins.size].argsort()
    order = order[bins.astype(np.uint8)[order].argsort(kind="stable")]
    means, low, high = means[order], low[order], high[order]
    starts, calm = starts[:-1], np.maximum(3, sizes // 4)
    is_calm = np.arange(bins.size) < (starts + calm)[bins]
    limits = np.maximum(
        1.5 * np.add.reduceat(high * is_calm, starts) / calm, low[starts + calm - 1]
    )
    flat = low <= limits[bins]
    counts, *sums = np.add.reduceat(np.array([flat, means, high, low]) * flat, starts, axis=1)
    points: list[tuple[float, ...]] = []
    for count, mean, variance, coarse in zip(
        counts.tolist(), *(sums / counts).tolist(), strict=True
    ):
        if variance > 0 and (not points or (mean - points[-1][0]) ** 2 > 0.1 * points[-1][1]):
            points.append((mean, variance, count, coarse / variance))
    return Bins(*np.array(points).reshape(-1, 4).T)


def _bin_starts(means: Floats, high: Floats) -> Indices:
    """Where each bin of the rising `means` starts, and where the last one stops."""
    # Bins of equal count resolve the background, bins of equal width a few bright objects.
    by_width = means.searchsorted(np.arange(BINS) * ((means[-4] - means[0]) / BINS) + means[0])
    starts = [0]
    for stop in sorted({*by_width.tolist(), *(means.size * (k + 1) // BINS for k in range(BINS))}):
        start = starts[-1]
        if stop - start < 4:
            continue
        # Closer than the scatter of a block's mean, bins would sort by noise and not by light.
        scatter = 0.4 * np.add.reduce(high[start:stop]) / (stop - start)
        if (means[stop - 1] - means[start]) ** 2 >= scatter or stop == means.size:
            starts.append(stop)
    return np.array(starts)
