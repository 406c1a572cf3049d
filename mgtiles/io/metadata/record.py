"""The metadata of one image: what it takes along from one format to another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.io.metadata.georeferencing import Georeferencing

_PER_CHANNEL = ("channel_names", "channel_colours", "channel_scales", "channel_offsets")


@dataclass(frozen=True)
class Metadata:
    """What a reader found. Whatever is set here and not in `Target.kept` becomes a note."""

    # By axis letter: the distance between samples, and its unit as OME-Zarr spells it, or "".
    spacing: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    # By axis letter: where the centre of the first sample is, in the unit of `spacing`.
    origin: Mapping[str, float] = field(default_factory=dict)
    # Four rows of four, from the indices along X, Y and Z to a scanner's space, as in NIfTI.
    affine: tuple[tuple[float, ...], ...] = ()
    georeferencing: Georeferencing | None = None
    dimensions: tuple[str, ...] = ()  # the file's own names for the axes, to select by
    # These four run along C, or along S if there is no C.
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()  # for display, as "FF0000"
    channel_scales: tuple[float, ...] = ()  # only if they differ: else `Image.unit` has it
    channel_offsets: tuple[float, ...] = ()  # only if they differ: else `offset` has it
    offset: float = 0.0  # the user's value of a stored zero, from an `add_offset`
    valid_range: tuple[float, ...] = ()  # the least and the greatest valid stored value
    mask: bool = False  # whether reads are masked arrays, from a mask stored beside the values
    levels: tuple[Shape, ...] = ()  # the shapes of its pyramid, below full resolution
    orientation: int = 1  # the EXIF and TIFF code for how the stored rows are shown
    # How values are shown, if not as grey or RGB: "MINISWHITE", "SEPARATED" (CMYK), as in TIFF.
    photometric: str | None = None
    icc_profile: bytes | None = field(default=None, repr=False)
    # Acquisition headers as text, by the name that a note would give: "ScanImage header".
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    # The names of other things, which only a target of the source's format can keep.
    extras: tuple[str, ...] = ()

    def selected(self, axes: str, shape: Shape, indices: Sequence[Sequence[int]]) -> Metadata:
        """The metadata of a part of an image that has these axes and this shape.

        `indices` gives the positions taken on each axis: a rising range, or any on C and S.
        """
        taken = dict(zip(axes, indices, strict=True))
        ranges = {letter: kept for letter, kept in taken.items() if isinstance(kept, range)}
        spacing, origin = dict(self.spacing), dict(self.origin)
        for letter, kept in ranges.items():
            size, unit = self.spacing.get(letter, (1.0, ""))
            if letter in "TZYX" and (letter in spacing or kept.step > 1):
                spacing[letter] = size * kept.step, unit
            if letter in "TZYX" and kept.start:
                origin[letter] = origin.get(letter, 0.0) + size * kept.start
        channels = axes.find("C" if "C" in axes else "S")
        changed: dict[str, Any] = {
            name: tuple(values[n] for n in indices[channels])
            for name in _PER_CHANNEL
            if channels >= 0 and len(values := getattr(self, name)) == shape[channels]
        }
        samples = axes.find("S" if "S" in axes else "C")
        if samples >= 0 and list(indices[samples]) != list(range(shape[samples])):
            is_inverted = self.photometric == "MINISWHITE"
            changed |= {"icc_profile": None, "photometric": "MINISWHITE" if is_inverted else None}
        part = tuple(map(len, indices))
        levels = dict.fromkeys(
            tuple(
                -(-n * coarse // fine) for n, coarse, fine in zip(part, level, shape, strict=True)
            )
            for level in self.levels
        )
        place = self.georeferencing
        return replace(
            self,
            spacing=spacing,
            origin=origin,
            affine=_selected_affine(self.affine, [ranges.get(axis, range(1)) for axis in "XYZ"]),
            georeferencing=place and place.selected(ranges["Y"], ranges["X"]),
            levels=tuple(level for level in levels if level != part),
            **changed,
        )


def _selected_affine(
    affine: tuple[tuple[float, ...], ...], taken: Sequence[range]
) -> tuple[tuple[float, ...], ...]:
    if not affine:
        return ()
    to_source = np.diag([*(indices.step for indices in taken), 1])
    to_source[:3, 3] = [indices.start for indices in taken]
    return tuple(map(tuple, (np.array(affine) @ to_source).tolist()))
