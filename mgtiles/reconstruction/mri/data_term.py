"""The misfit between an image and its k-space."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.reconstruction.mri.fourier import CoilFourier, MaskedFourier
from mgtiles.reconstruction.slices import fft_module

PHASE_BANDWIDTH = 8.0  # cycles across the image: the standard deviation of a Gaussian filter


class KspaceFit:
    """Half the squared residual of the samples.

    The curvature term sees the real and imaginary parts of the image with its smooth phase taken
    out. The first then has the flat regions of the magnitude, and the second next to nothing.
    """

    def __init__(
        self, backend: Backend, operator: MaskedFourier | CoilFourier, kspace: NDArray[Any]
    ) -> None:
        self._xp, self._fft = backend.xp, fft_module(backend)
        self._operator = operator
        self._kspace = backend.to_device(operator.arrange(kspace).astype(np.complex64))
        rows, columns = (np.fft.fftfreq(length, 1 / length) for length in kspace.shape[-2:])
        low_pass = np.exp(-(rows[:, None] ** 2 + columns**2) / (2 * PHASE_BANDWIDTH**2))
        self._low_pass = backend.to_device(low_pass.astype(np.float32))
        self.adapt(self.first_guess())

    def first_guess(self) -> Array:
        return self._operator.adjoint(self._kspace)

    def adapt(self, image: Array) -> None:
        smooth = self._fft.ifft2(self._fft.fft2(image) * self._low_pass)
        smooth[smooth == 0] = 1
        self._phase = smooth / abs(smooth)
        self._undo_phase = self._phase.conj()

    def evaluate(self, image: Array) -> tuple[float, Array]:
        residual = self._operator.forward(image) - self._kspace
        return float((abs(residual) ** 2).sum()) / 2, self._operator.adjoint(residual)

    def to_planes(self, image: Array) -> Array:
        turned = image * self._undo_phase
        return self._xp.stack([turned.real, turned.imag])

    def from_planes(self, planes: Array) -> Array:
        return (planes[0] + 1j * planes[1]) * self._phase
