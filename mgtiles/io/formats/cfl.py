"""BART's arrays: complex values in a .cfl file, first dimension fastest, beside a text .hdr."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.damage import check_size, damaged, decoding
from mgtiles.io.formats.raw import RawRaster
from mgtiles.io.model import Image, Source
from mgtiles.io.storage.location import Location

DIMENSIONS = 16
SPATIAL_DIMENSIONS = (0, 1, 2)
COIL_DIMENSION = 3
MAPS_DIMENSION = 4
DTYPE = np.dtype("<c8")


@dataclass(frozen=True)
class CflSource(Source):
    """Its image has BART's order of dimensions, without the trailing ones of length 1."""

    def files(self) -> Sequence[Location]:
        return _pair(self.location)

    @property
    def sizes(self) -> Shape:
        """The length of each of BART's dimensions."""
        shape = self.images[0].pixels.shape
        return shape + (1,) * (DIMENSIONS - len(shape))

    def arranged(self, dimensions: Sequence[int]) -> Raster:
        """Return the array with these dimensions as its axes, and of maps only the first set."""
        pixels = self.images[0].pixels
        spare = [d for d, n in enumerate(self.sizes) if n > 1 and d not in dimensions]
        if set(spare) - {MAPS_DIMENSION}:
            raise InputError(
                f"{self.location} has the dimensions {pixels.shape}, and k-space has nothing along "
                f"dimension {spare[0]}: give them the same layout"
            )
        return Rearranged(pixels, tuple(d if d < len(pixels.shape) else None for d in dimensions))


def kspace_dimensions(source: CflSource, coil_axis: int | None) -> tuple[list[int], int | None]:
    """Return BART's dimensions in the order (slices..., coil, ky, kx), and where the coils are.

    `coil_axis` is one of BART's dimensions, for a file that keeps its coils in an unusual one.
    """
    shape = source.images[0].pixels.shape
    if coil_axis is not None and not -len(shape) <= coil_axis < max(len(shape), COIL_DIMENSION + 1):
        raise InputError(f"coil_axis {coil_axis} is not a dimension of {source.location}: {shape}")
    coil = COIL_DIMENSION if coil_axis is None else coil_axis + len(shape) * (coil_axis < 0)
    others = [d for d, length in enumerate(shape) if length > 1 and d != coil]
    if set(SPATIAL_DIMENSIONS) <= set(others):
        raise UnsupportedError(
            f"{source.location} holds 3-D k-space of {shape[:3]}, and mgtiles solves slices: make "
            'them with "bart fft -u -i 1" and "bart transpose 0 13", or give coil_axis if one of '
            "these is the coils"
        )
    coils = [coil] if source.sizes[coil] > 1 or coil_axis is not None else []
    slices = others[:1:-1]
    return [*slices, *coils, *others[:2]], len(slices) if coils else None


def open_source(location: Location) -> Source:
    values, header = _pair(location)
    for file in (values, header):
        if not file.exists():
            raise FileNotFoundError(f"{file} is missing: BART's arrays need a .cfl and a .hdr")
    with decoding(header):
        shape = _shape(header.read_bytes().decode("utf-8-sig", "replace"))
    check_size(header, shape, (), DTYPE)
    with values.open() as stream:
        size, declared = stream.seek(0, 2), math.prod(shape) * DTYPE.itemsize
    if size != declared:
        raise damaged(values, f"{header.name} declares {declared} bytes, and it has {size}")
    stored = RawRaster(values, 0, shape[::-1], DTYPE)
    return CflSource(values, (Image(Rearranged(stored, tuple(reversed(range(len(shape)))))),))


def read_record(location: Location) -> None:
    """mgtiles does not write this format, so it holds no record."""


def _pair(location: Location) -> tuple[Location, Location]:
    stem = PurePosixPath(location.name).stem
    return location.parent / f"{stem}.cfl", location.parent / f"{stem}.hdr"


def _shape(header: str) -> Shape:
    lines = [line.strip() for line in header.splitlines() if line.strip()]
    if "# Dimensions" not in lines[:-1]:
        raise ValueError('it has no "# Dimensions"')
    sizes = [int(word) for word in lines[lines.index("# Dimensions") + 1].split()]
    if min(sizes) < 1:
        raise ValueError(f"it declares the dimensions {sizes}")
    while len(sizes) > 2 and sizes[-1] == 1:
        sizes.pop()
    return tuple(sizes)
