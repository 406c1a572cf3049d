"""Rasters whose reads are masked arrays, for files that keep validity apart from the values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape


@dataclass(frozen=True)
class _Wrapper:
    base: Any

    @property
    def shape(self) -> Shape:
        return self.base.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.base.dtype

    @property
    def chunks(self) -> Shape:
        return self.base.chunks


@dataclass(frozen=True)
class MaskedByFlags(_Wrapper):
    """Masked where a second raster equals `absent`. Its axes of length 1 are broadcast."""

    flags: Any
    absent: float = 0

    @property
    def write_unit(self) -> Shape:
        return self.base.write_unit

    def read(self, box: Box) -> np.ma.MaskedArray:
        values = self.base.read(box)
        sides = zip(box, self.flags.shape, strict=True)
        flags = self.flags.read(tuple(side if n > 1 else slice(0, 1) for side, n in sides))
        return _masked(values, flags == self.absent)

    def write(self, box: Box, values: Any) -> None:
        self.base.write(box, values)


@dataclass(frozen=True)
class MaskedByValues(_Wrapper):
    """Masked where the samples along `axis` have the values in `key`; None matches any value."""

    axis: int
    key: tuple[float | None, ...]
    together: bool = True  # whether all must match, and mask the pixel, or each masks itself

    def read(self, box: Box) -> np.ma.MaskedArray:
        before: Any = (slice(None),) * self.axis
        every_sample = (*box[: self.axis], slice(0, len(self.key)), *box[self.axis + 1 :])
        values = self.base.read(every_sample)
        matches = np.full(values.shape, self.together)
        for sample, value in enumerate(self.key):
            if value is not None:
                matches[*before, sample] = np.ma.getdata(values)[*before, sample] == value
        absent = matches.all(self.axis, keepdims=True) if self.together else matches
        return _masked(values, absent)[*before, box[self.axis]]


def _masked(values: Any, absent: Any) -> np.ma.MaskedArray:
    return np.ma.MaskedArray(np.ma.getdata(values), np.ma.getmaskarray(values) | absent)
