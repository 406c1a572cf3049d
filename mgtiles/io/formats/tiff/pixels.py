"""The raster of a stack of TIFF pages: on the image's axes, in colour, and with its mask."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.tiff.masks import external_mask, has_lerc_holes, internal_mask
from mgtiles.io.formats.tiff.opening import OpenTiff
from mgtiles.io.formats.tiff.raster import PlaneIndex, Planes, TiffRaster, page_chunks
from mgtiles.io.formats.tiff.series import Stack, choose_stack
from mgtiles.io.formats.tiff.tags import read_palette
from mgtiles.io.metadata.masks import MaskedByFlags
from mgtiles.io.storage.location import Location


class StackPixels:
    """`values` is the raster as it is stored, and `raster` is that with any mask."""

    def __init__(
        self,
        source: OpenTiff,
        stack: Stack,
        wanted: int | str | None,
        nodata: tuple[float, ...],
        mask_file: Location | None,
    ) -> None:
        page = stack.series.keyframe
        self.palette = read_palette(page, has_intensities=stack.series.kind in ("imagej", "ome"))
        self.has_holes = has_lerc_holes(stack)
        colour = () if self.palette is None else (3,)
        self.letters = stack.axes + "S" * len(colour)
        page_shape = (*page.shaped[:4], *(colour or page.shaped[4:]))
        self._leading, self._order = _arrangement((*stack.shape, *colour), page_shape)
        samples = [len(self._leading) + axis for axis in (0, 4) if page_shape[axis] > 1]
        self.sample_axis = self._order.index(samples[0]) if samples else None
        stored = TiffRaster(
            PlaneIndex.of(source.files[0], partial(_find, wanted), stack.planes),
            (*self._leading, *page.shaped),
            page.dtype,
            (*(1 for _ in self._leading), *page_chunks(stack.first)),
            nodata[0] if nodata else page.nodata if page.nodata != page.nodata else 0,
            lerc_holes="fill" if nodata or self.has_holes else "unexpected",
        )
        self.values: Raster = Rearranged(self._coloured(stored), self._order)
        self.raster: Raster = self.values
        if self.palette is not None and nodata:
            self._mask(Rearranged(stored, self._order), nodata[0])
        if self.has_holes and page.dtype.kind != "f" and not nodata:
            flags = replace(stored, dtype=np.dtype(bool), fill=1, lerc_holes="flags")
            self._mask(Rearranged(flags, self._order))
        if internal := internal_mask(source, stack, wanted, self._leading):
            self._mask(self._on_image_axes(internal))
        elif mask_file:
            if len(stack.planes) * page.imagedepth > 1:
                raise UnsupportedError(
                    f"the mask {mask_file} is of one page, and {source.files[0]} has several: "
                    "move it away to denoise them without it"
                )
            sizes = page.imagelength, page.imagewidth, page.samplesperpixel
            self._mask(self._on_image_axes(external_mask(mask_file, *sizes)))

    def _coloured(self, stored: TiffRaster) -> TiffRaster:
        if self.palette is None:
            return stored
        return replace(
            stored,
            shape=(*stored.shape[:-1], 3),
            dtype=self.palette.dtype,
            chunks=(*stored.chunks[:-1], 3),
            fill=0,
            palette=self.palette,
        )

    def _mask(self, flags: Raster, absent: float = 0) -> None:
        self.raster = MaskedByFlags(self.raster, flags, absent)

    def _on_image_axes(self, flags: Raster) -> Raster:
        """`flags`, whose axes are the leading ones, rows, columns and samples."""
        n = len(self._leading)
        places = {n: n + 2, n + 2: n, n + 3: n + 1, n + 4: n + 2}
        order = (None if axis is None else places.get(axis, axis) for axis in self._order)
        return Rearranged(flags, tuple(order))


def _find(wanted: int | str | None, source: OpenTiff) -> Planes:
    return choose_stack(source, wanted).planes


def _arrangement(shape: Shape, page: Shape) -> tuple[Shape, tuple[int | None, ...]]:
    """The axes that number the pages, and each axis of `shape` among those and the page's."""
    long = [length for length in shape if length > 1]
    count = len(long) - sum(length > 1 for length in page)
    stored = (*long[:count], *page)
    if count < 0 or [length for length in stored if length > 1] != long:
        raise ValueError(f"its pages of shape {page} do not make up the shape {shape}")
    places = (axis for axis, length in enumerate(stored) if length > 1)
    return tuple(long[:count]), tuple(next(places) if length > 1 else None for length in shape)
