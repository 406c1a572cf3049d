"""The MRI operators: an orthonormal FFT of which some samples are kept, for one coil or several."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array, Backend
from mgtiles.reconstruction.slices import fft_module

PLANE = (-2, -1)


def uncentre(kspace: NDArray[Any]) -> NDArray[Any]:
    """Return the plain FFT of the image whose centred FFT this is, so that no cycle shifts."""
    rows, columns = (np.fft.fftfreq(length) * (length // 2) for length in kspace.shape[-2:])
    return np.fft.ifftshift(kspace, PLANE) * np.exp(-2j * np.pi * (rows[:, None] + columns))


def centred_kspace(images: NDArray[Any]) -> NDArray[Any]:
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"), PLANE)


def zero_filled(kspace: NDArray[Any]) -> NDArray[Any]:
    """Return the images of centred k-space, with what was not sampled taken as zero."""
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, PLANE), norm="ortho"), PLANE)


class MaskedFourier:
    """From an image to the samples of one coil. The mask is centred."""

    def __init__(self, backend: Backend, mask: NDArray[np.bool_]) -> None:
        self._fft = fft_module(backend)
        self._mask = backend.to_device(np.fft.ifftshift(mask).astype(np.complex64))

    def arrange(self, kspace: NDArray[Any]) -> NDArray[Any]:
        """Return centred k-space in the form that `forward` gives."""
        return uncentre(kspace)

    def forward(self, image: Array) -> Array:
        return self._fft.fft2(image, norm="ortho") * self._mask

    def adjoint(self, kspace: Array) -> Array:
        return self._fft.ifft2(kspace * self._mask, norm="ortho")


class CoilFourier:
    """From an image to (coil, sample): each coil sees the image times its map.

    Where whole lines are sampled, the transform along them is left out, which halves the work.
    """

    def __init__(self, backend: Backend, mask: NDArray[np.bool_], maps: NDArray[Any]) -> None:
        self._xp, self._fft = backend.xp, fft_module(backend)
        self._whole_axis = next((a for a in PLANE if (mask == mask.all(a, keepdims=True)).all()), 0)
        self._places = np.flatnonzero(np.fft.ifftshift(mask))
        self._device_places = backend.to_device(self._places)
        self._maps = backend.to_device(np.ascontiguousarray(maps, np.complex64))
        self._conjugate_maps = self._maps.conj()
        self._in_place = {"overwrite_x": True} if backend.xp is np else {}

    def arrange(self, kspace: NDArray[Any]) -> NDArray[Any]:
        """Return centred k-space in the form that `forward` gives."""
        plain = uncentre(kspace)
        if self._whole_axis:
            plain = np.fft.ifft(plain, axis=self._whole_axis, norm="ortho")
        return plain.reshape(len(plain), -1)[:, self._places]

    def forward(self, image: Array) -> Array:
        kspace = self._transform(self._fft.fft, self._maps * image)
        return self._xp.take(kspace.reshape(len(kspace), -1), self._device_places, axis=1)

    def adjoint(self, samples: Array) -> Array:
        kspace = self._xp.zeros(self._maps.shape, np.complex64)
        kspace.reshape(len(kspace), -1)[:, self._device_places] = samples
        images = self._transform(self._fft.ifft, kspace)
        images *= self._conjugate_maps
        return images.sum(axis=0)

    def _transform(self, along_one_axis: Any, values: Array) -> Array:
        for axis in PLANE:
            if axis != self._whole_axis:
                values = along_one_axis(values, axis=axis, norm="ortho", **self._in_place)
        return values
