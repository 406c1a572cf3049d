"""The misfit between an image and its sinogram."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.backends.radon import Geometry
from mgtiles.reconstruction.slices import fft_module

POWER_STEPS = 12
STEP_MARGIN = 1.05  # the power method comes at the norm from below
SLACK_STEPS, SLACK_STEP = 4, 1.5  # in each cycle, and from where the last one left off
RAMP_CAP = 0.33  # cycles per bin, for as many views as bins
HIGHEST_RAMP_CAP = 0.07  # a steeper filter converges faster but heeds the noise too much


class SinogramFit:
    """Half the squared residual, under a ramp filter capped where neighbouring views part.

    Every view measures the lowest frequencies, and left unweighted they would set a tiny step.
    """

    def __init__(
        self,
        backend: Backend,
        geometry: Geometry,
        sinogram: NDArray[Any],
        nonnegative: bool,
        slack: Sequence[NDArray[Any]] = (),
    ) -> None:
        """The geometry may have more bins than were measured, as many at each end.

        `slack` says how far below and above its value each ray may be moved at no cost.
        """
        views, bins = sinogram.shape
        size = geometry.bin_cells.shape[1]
        self._xp, self._fft = backend.xp, fft_module(backend)
        self._sinogram = backend.to_device(sinogram.astype(np.float32))
        self._nonnegative = nonnegative
        self._slack = [backend.to_device(side.astype(np.float32)) for side in slack]
        self._moved = self._xp.zeros_like(self._sinogram)
        self._projector = backend.radon(geometry)
        self._margin = (size - bins) // 2
        offsets = np.arange(size) - size // 2
        circle = np.hypot(offsets[:, None], offsets) <= size / 2
        self._circle = backend.to_device(circle.astype(np.float32))
        ramp = np.maximum(np.fft.rfftfreq(2 * bins), 0.15 / bins)  # the mean counts too
        cap = min(RAMP_CAP * views / bins, HIGHEST_RAMP_CAP)
        self._filter = backend.to_device(np.minimum(ramp / cap, 1).astype(np.float32))
        self.norm = self._operator_norm(backend)
        self._filter /= self.norm**2

    def first_guess(self) -> Array:
        return self.from_planes(self._back_project(self._weigh(self._sinogram))[None])

    def adapt(self, image: Array) -> None:
        """There is nothing to learn."""

    def evaluate(self, image: Array) -> tuple[float, Array]:
        residual = self._project(image) - self._sinogram
        if self._slack:
            residual = self._loosened(residual)
        weighted = self._weigh(residual)
        return float((residual * weighted).sum()) / 2, self._back_project(weighted)

    def to_planes(self, image: Array) -> Array:
        return image[None]

    def from_planes(self, planes: Array) -> Array:
        image = planes[0]
        image *= self._circle
        return self._xp.maximum(image, 0, out=image) if self._nonnegative else image

    def _loosened(self, residual: Array) -> Array:
        """Return the residual once the rays have been moved, within their slack, to shrink it."""
        below, above = self._slack
        for _ in range(SLACK_STEPS):
            self._moved += self._weigh(residual - self._moved) * (SLACK_STEP * self.norm**2)
            self._moved = self._xp.minimum(self._xp.maximum(self._moved, -below), above)
        return residual - self._moved

    def _project(self, image: Array) -> Array:
        return self._projector.forward(image)[:, self._margin : len(image) - self._margin]

    def _back_project(self, sinogram: Array) -> Array:
        return self._projector.adjoint(self._xp.pad(sinogram, ((0, 0), (self._margin,) * 2)))

    def _weigh(self, sinogram: Array) -> Array:
        fft, bins = self._fft, sinogram.shape[1]
        return fft.irfft(fft.rfft(sinogram, 2 * bins) * self._filter)[:, :bins]

    def _operator_norm(self, backend: Backend) -> float:
        noise = np.random.default_rng(0).standard_normal(self._circle.shape, np.float32)
        image, size = backend.to_device(noise), 1.0
        for _ in range(POWER_STEPS):
            image = self._back_project(self._weigh(self._project(image / size)))
            image *= self._circle
            size = float(self._xp.linalg.norm(image))
        return (STEP_MARGIN * size) ** 0.5
