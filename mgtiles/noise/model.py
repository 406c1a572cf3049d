"""The conversion between stored values and planes of unit noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array
from mgtiles.noise.blocks import SIDE, Floats
from mgtiles.noise.curve import Curve
from mgtiles.noise.photons import Camera

LIMIT = 1e9  # the solver squares differences in float32


@dataclass(frozen=True)
class Conversion:
    """Turns a group of channels into planes: stabilise, centre, rotate, divide by the level."""

    channels: tuple[int, ...]
    cameras: tuple[Camera, ...]  # one for each channel, or none if the noise is Gaussian
    offsets: tuple[float, ...]  # one for each channel
    basis: tuple[tuple[float, ...], ...]  # orthonormal rows; what they do not span is kept
    levels: tuple[float, ...]  # the noise level that the solver assumes along each row
    spectra: tuple[tuple[float, ...], ...] = ()  # 64 variances for each row; none if white
    depth_spectra: tuple[tuple[float, ...], ...] = ()  # 8 for each row; none if white
    curve: Curve | None = None  # evens out the noise of the first plane, in encoded units

    @property
    def is_linear(self) -> bool:
        return not self.cameras and self.curve is None

    def encode(self, raw: Array) -> Array:
        unit = max(self.levels)
        values = self._stabilised(raw)
        for channel, offset in enumerate(self.offsets):
            values[:, channel] -= offset
        values *= 1 / unit
        planes = values.clip(-LIMIT, LIMIT, out=values).astype(np.float32, copy=False)
        planes = _mix(np.array(self.basis) * unit / np.array(self.levels)[:, None], planes)
        if self.curve:
            planes[:, 0] = self.curve.stabilise(planes[:, 0])
        return planes

    def decode(self, solved: Array, encoded: Array, raw: Array) -> Array:
        """`solved` in stored units. Only the change passes float32, so huge values lose nothing."""
        change = solved - encoded
        if self.curve:
            change[:, 0] = self.curve.change(solved[:, 0], encoded[:, 0])
        change = change.astype(self._precision(raw), copy=False)
        values = _mix(np.array(self.basis).T * self.levels, change)
        values += self._stabilised(raw) if self.cameras else raw
        for channel, camera in enumerate(self.cameras):
            values[:, channel] = camera.restore(values[:, channel])
        return values

    def spectrum(self) -> NDArray[np.float32]:
        return _or_ones(self.spectra, (len(self.levels), SIDE, SIDE))

    def stretch(self, planes: Floats) -> Floats:
        """How large one unit is at each value of the first plane, up to a constant factor."""
        if self.curve:
            return 1 / self.curve.slope_at(self.curve.restore(planes))
        if self.cameras:
            # Anscombe's transform is twice a square root, so its inverse has a slope of half of it.
            stable = planes * self.levels[0] * self.basis[0][0] + np.mean(self.offsets)
            return np.maximum(stable / 2, np.mean([camera.knee for camera in self.cameras]) ** 0.5)
        return np.ones_like(planes) + 0 * planes

    def rescaled(self, factors: Sequence[float]) -> Conversion:
        """The conversion in which the solver takes each plane's noise as `factors` times more."""
        squares = np.square(factors)[:, None]
        spectra = self.spectrum().reshape(len(squares), -1).astype(float) / squares
        return replace(
            self,
            levels=tuple(np.multiply(self.levels, factors).tolist()),
            spectra=tuple(map(tuple, spectra.tolist())),
            curve=self.curve and self.curve.in_units_of(factors[0]),
        )

    def _stabilised(self, raw: Array) -> Array:
        values = raw.astype(self._precision(raw), order="C")
        for channel, camera in enumerate(self.cameras):
            values[:, channel] = camera.stabilise(values[:, channel])
        return values

    def _precision(self, raw: Array) -> type:
        """float32 where it holds every stored value and resolves the noise finely."""
        scales = [(abs(camera.offset), camera.gain) for camera in self.cameras]
        scales.append((max(map(abs, self.offsets)), min(self.levels)))
        resolved = all(1e-30 < level < 1e30 and size < 2**13 * level for size, level in scales)
        return np.float32 if resolved and np.can_cast(raw.dtype, np.float32) else np.float64


def _mix(matrix: NDArray[np.float64], planes: Array) -> Array:
    """`matrix` times axis 1. A matrix product would start BLAS threads inside a worker's own."""
    if matrix.size == 1:  # in place, as the callers are done with `planes`
        if matrix.item() != 1:
            planes *= matrix.item()
        return planes
    mixed = np.empty_like(planes, shape=(len(planes), len(matrix), *planes.shape[2:]), order="C")
    for row, (first, *others) in enumerate(matrix.tolist()):
        np.multiply(planes[:, 0], first, out=mixed[:, row])
        for column, weight in enumerate(others, start=1):
            if weight:
                mixed[:, row] += planes[:, column] * weight
    return mixed


@dataclass(frozen=True)
class NoiseModel:
    """Converts an image's pixels to planes of unit noise, and back.

    Arrays are (n, channels of a group, h, w) as stored, and (n, planes, h, w) encoded.
    """

    sigma: tuple[float, ...]  # for each channel, in stored units; 0 if it is copied
    conversions: tuple[Conversion, ...]

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """Channels that are converted together. Those that are copied are in no group."""
        return tuple(conversion.channels for conversion in self.conversions)

    def encode(self, group: tuple[int, ...], raw: Array) -> Array:
        """New float32 planes in C order, with unit noise, on the device of `raw`."""
        with np.errstate(all="ignore"):
            return self._conversion(group).encode(raw)

    def decode(self, group: tuple[int, ...], solved: Array, encoded: Array, raw: Array) -> Array:
        """`solved` as floats in stored units, given that `raw` was encoded as `encoded`."""
        with np.errstate(all="ignore"):
            return self._conversion(group).decode(solved, encoded, raw)

    def zero(self, group: tuple[int, ...]) -> NDArray[np.float32]:
        """What an intensity of zero is in each plane."""
        return np.asarray(self.encode(group, np.zeros((1, len(group), 1, 1)))[0, :, 0, 0])

    def spectrum(self, group: tuple[int, ...]) -> NDArray[np.float32]:
        """The variance of the encoded noise in each orthonormal DCT-II coefficient of a block.

        The shape is (planes, 8, 8). White noise of the level that the solver assumes gives ones.
        """
        return self._conversion(group).spectrum()

    def depth_spectrum(self, group: tuple[int, ...]) -> NDArray[np.float32]:
        """The same along the depth axis, as (planes, 8) with a mean of 1 for each plane."""
        conversion = self._conversion(group)
        return _or_ones(conversion.depth_spectra, (len(conversion.levels), SIDE))

    def is_processed(self, group: tuple[int, ...]) -> bool:
        """Whether the noise looks like a camera's after its own processing."""
        conversion = self._conversion(group)
        return bool(conversion.curve) or len(conversion.channels) > 1

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> NoiseModel:
        conversions = (
            Conversion(
                tuple(item["channels"]),
                tuple(Camera(**camera) for camera in item["cameras"]),
                tuple(item["offsets"]),
                tuple(map(tuple, item["basis"])),
                tuple(item["levels"]),
                tuple(map(tuple, item.get("spectra", ()))),
                tuple(map(tuple, item.get("depth_spectra", ()))),
                Curve.from_dict(item["curve"]) if item.get("curve") else None,
            )
            for item in stored["conversions"]
        )
        return cls(tuple(stored["sigma"]), tuple(conversions))

    def _conversion(self, group: tuple[int, ...]) -> Conversion:
        return next(item for item in self.conversions if item.channels == tuple(group))


def _or_ones(rows: tuple[tuple[float, ...], ...], shape: tuple[int, ...]) -> NDArray[np.float32]:
    return np.array(rows, np.float32).reshape(shape) if rows else np.ones(shape, np.float32)
