"""Stream an image into a tiled TIFF file, a few tiles at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import tifffile

from mgtiles.arrays.boxes import Shape, cell_box, cell_count
from mgtiles.arrays.raster import Raster, Rearranged, inverse, rearrange
from mgtiles.io.formats.tiff.source import RECORD_PREFIX
from mgtiles.io.formats.tiff.tags import Tag

_READ_AT_ONCE = 2**22  # pixels
_CLASSIC_BYTES = 2**32 - 2**29  # leaves room for tags, and for data that Deflate enlarges
_MAX_SAMPLE_VALUE = 281


@dataclass(frozen=True)
class Pages:
    """How the axes of an image are dealt out to pages."""

    shape: Shape
    # The axes that number the pages, then separate samples, Y, X and interleaved samples.
    order: tuple[int | None, ...]
    tile: tuple[int, int]

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in self.order if axis is not None)

    @property
    def count(self) -> int:
        return math.prod(rearrange(self.shape, self.order[:-4]))

    @property
    def sample_axis(self) -> int | None:
        return self.order[-1] if self.order[-4] is None else self.order[-4]

    @property
    def samples(self) -> int:
        return 1 if self.sample_axis is None else self.shape[self.sample_axis]

    @property
    def unit(self) -> Shape:
        """One tile, on the image's axes."""
        interleaved = rearrange(self.shape, self.order)[-1]
        stored = (*(1 for _ in self.order[:-3]), *self.tile, interleaved)
        return rearrange(stored, inverse(self.order, len(self.shape)))


@dataclass(frozen=True)
class TiffWriter:
    pages: Pages
    dtype: np.dtype[Any]
    options: Mapping[str, Any]  # tifffile's, for every level
    description: str
    tags: Sequence[Tag]
    resolution: tuple[Any, int] | None
    byteorder: Any
    largest_value: int | None
    nests_levels: bool  # as SubIFDs, for OME's readers; else as later pages, for GDAL and OpenSlide

    def __call__(self, file: IO[bytes], levels: Sequence[Raster], record: str) -> None:
        rasters = [Rearranged(level, self.pages.order) for level in levels]
        is_big = sum(map(self._padded_bytes, rasters)) > _CLASSIC_BYTES
        tags = list(self.tags)
        if self.largest_value:
            values = (self.largest_value,) * self.pages.samples
            tags.append((_MAX_SAMPLE_VALUE, "H", len(values), values, False))
        first = {
            "description": self.description.encode() or None,
            "software": RECORD_PREFIX + record,
            "subifds": len(levels) - 1 if self.nests_levels else None,
            "extratags": tags,
        }
        if self.resolution:
            first |= {"resolution": self.resolution[0], "resolutionunit": self.resolution[1]}
        later = {
            "subfiletype": 1,
            "software": False,
            "extratags": [tag for tag in tags if not tag[4]],
        }
        with tifffile.TiffWriter(file, bigtiff=is_big, byteorder=self.byteorder, ome=False) as tiff:
            for raster in rasters:
                *_, separate, rows, columns, interleaved = raster.shape
                page = (
                    [separate] * (separate > 1)
                    + [rows, columns]
                    + [interleaved] * (interleaved > 1)
                )
                tiff.write(
                    self._tiles(raster),
                    shape=(self.pages.count, *page),
                    dtype=self.dtype,
                    tile=self.pages.tile,
                    planarconfig="separate"
                    if separate > 1
                    else "contig"
                    if interleaved > 1
                    else None,
                    metadata=None,
                    maxworkers=1,
                    **self.options,
                    **(first if raster is rasters[0] else later),
                )

    def _padded_bytes(self, raster: Raster) -> int:
        tile = (*(1 for _ in raster.shape[:-3]), *self.pages.tile, 1)
        per_tile = math.prod(tile) * self.dtype.itemsize + 512  # as if each had a page's tags
        return cell_count(raster.shape, tile) * per_tile

    def _tiles(self, raster: Raster) -> Iterator[np.ndarray]:
        (rows, columns), samples = self.pages.tile, raster.shape[-1]
        across = max(1, _READ_AT_ONCE // (rows * columns * samples))
        band = (*(1 for _ in raster.shape[:-3]), rows, columns * across, samples)
        dtype = self.dtype.newbyteorder(self.byteorder)
        for number in range(cell_count(raster.shape, band)):
            values = raster.read(cell_box(raster.shape, band, number))
            values = values.reshape(values.shape[-3:])
            if self.largest_value:
                values = np.minimum(values, self.largest_value)
            for left in range(0, values.shape[1], columns):
                yield np.ascontiguousarray(values[:, left : left + columns], dtype)
