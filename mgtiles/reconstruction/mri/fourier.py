"""The MRI operator: an orthonormal FFT, of which some samples are kept."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.reconstruction.slices import fft_module


def uncentre(kspace: NDArray[Any]) -> NDArray[Any]:
    """The plain FFT of the image whose centred FFT this is, so that no cycle has to shift."""
    rows, columns = (np.fft.fftfreq(length) * (length // 2) for length in kspace.shape)
    return np.fft.ifftshift(kspace) * np.exp(-2j * np.pi * (rows[:, None] + columns))


class MaskedFourier:
    """Takes a centred mask, and works on k-space as `uncentre` leaves it."""

    def __init__(self, backend: Backend, mask: NDArray[np.bool_]) -> None:
        self._fft = fft_module(backend)
        self._mask = backend.to_device(np.fft.ifftshift(mask).astype(np.complex64))

    def forward(self, image: Array) -> Array:
        return self._fft.fft2(image, norm="ortho") * self._mask

    def adjoint(self, kspace: Array) -> Array:
        return self._fft.ifft2(kspace * self._mask, norm="ortho")
