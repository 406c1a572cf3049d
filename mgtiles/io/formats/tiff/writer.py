"""Stream an image into a TIFF file, a band of strips or tiles at a time."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, Literal

import imagecodecs
import numpy as np
import tifffile

from mgtiles.arrays.boxes import Box, Shape, cell_box, cell_count, whole
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.arrays.selection import SelectedRaster
from mgtiles.io.formats.tiff.pages import Pages
from mgtiles.io.formats.tiff.source import RECORD_PREFIX
from mgtiles.io.formats.tiff.tags import Tag
from mgtiles.io.metadata.masks import MaskedByFlags

CLASSIC_BYTES = 2**32 - 2**29  # leaves room for tags, and for data that Deflate enlarges
_TILES_AT_ONCE = 2**22  # pixels
_STRIPS_AT_ONCE = 2**24  # pixels; more, since a band that is thinner than a tile is read again
_STRIP_BYTES = 2**18
_THUMBNAIL_SIDE = 1024
_MAX_SAMPLE_VALUE = 281
_REDUCED, _PAGE, _MASK = 1, 2, 4  # bits of NewSubfileType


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
    # "block" is ImageJ's way past 4 GB: one page of strips, and the pixels of the rest after it.
    layout: Literal["tiles", "strips", "block"]
    is_compressed: bool
    # Where levels go: in SubIFDs for OME's readers, in later pages for GDAL and OpenSlide, or in
    # pages after a thumbnail, as Aperio has them.
    pyramid: Literal["nested", "flat", "aperio"]

    def __call__(self, file: IO[bytes], levels: Sequence[Raster], record: str) -> None:
        masked = [level for level in levels if isinstance(level, MaskedByFlags)]
        masks = [Rearranged(level.flags, self.pages.order) for level in masked]
        rasters = [Rearranged(n, self.pages.order) for n in [m.base for m in masked] or levels]
        tags = list(self.tags)
        if self.largest_value:
            values = (self.largest_value,) * self.pages.samples
            tags.append((_MAX_SAMPLE_VALUE, "H", len(values), values, False))
        first = {
            "description": self.description.encode() or None,
            "software": RECORD_PREFIX + record,
            "subifds": len(levels) - 1 if self.pyramid == "nested" else None,
            "extratags": tags,
        }
        if self.resolution:
            first |= {"resolution": self.resolution[0], "resolutionunit": self.resolution[1]}
        later = {"subfiletype": _REDUCED, "extratags": [tag for tag in tags if not tag[4]]}
        is_big = self.layout != "block" and self.size([*rasters, *masks]) > CLASSIC_BYTES
        with tifffile.TiffWriter(file, bigtiff=is_big, byteorder=self.byteorder, ome=False) as tiff:
            self._write_pixels(tiff, rasters[0], first)
            if self.pyramid == "aperio" and len(rasters) > 1:
                thumbnail = _thumbnail(rasters[-1])
                tiff.write(thumbnail, photometric="rgb", metadata=None, software=False)
                later["subfiletype"] = 0
            for raster in rasters[1:]:
                self._write_pixels(tiff, raster, later)
            if masks:
                is_shared = self._is_shared(masks[0])
                for mask in masks:
                    self._write_mask(tiff, mask, is_shared, is_reduced=mask is not masks[0])
        if self.layout == "block":
            file.seek(0, 2)
            for band in self._bands(rasters[0], self._segment(rasters[0].shape), first_page=1):
                file.write(self._stored(rasters[0].read(band)).tobytes())

    def size(self, rasters: Sequence[Raster]) -> int:
        """The most bytes that rasters on the axes of `pages.order` can take."""
        total = 0
        for raster in rasters:
            segment = self._segment(raster.shape)
            count = cell_count(raster.shape, (*(1 for _ in raster.shape[:-3]), *segment))
            total += count * (math.prod(segment) * raster.dtype.itemsize + 16)
            total += math.prod(raster.shape[:-4]) * 512  # each page's tags
        return total

    def _write_pixels(self, tiff: Any, raster: Raster, tags: Mapping[str, Any]) -> None:
        count = 1 if self.layout == "block" else math.prod(raster.shape[:-4])
        segment = self._segment(raster.shape)
        # Strips have no predictor: after Deflate, ImageJ would show the differences as pixels.
        has_predictor = self.is_compressed and self.layout == "tiles"
        has_predictor &= self.dtype.kind == "f" or self.dtype.itemsize <= 4
        predictor = 1 if not has_predictor else 3 if self.dtype.kind == "f" else 2

        def encoded() -> Iterator[bytes]:
            for band in self._bands(raster, segment, last_page=count):
                for piece in self._cut(self._stored(raster.read(band)), segment):
                    data = tifffile.TIFF.PREDICTORS[predictor](piece, axis=-2).tobytes()
                    yield _deflated(data) if self.is_compressed else data

        # Given bytes, tifffile writes with `file.write`, which names a full disk as the cause.
        tiff.write(
            encoded(),
            dtype=self.dtype,
            compression="zlib" if self.is_compressed else None,
            predictor=predictor,
            **self._page_options(count, raster.shape[-4:], segment) | {**self.options, **tags},
        )

    def _write_mask(self, tiff: Any, flags: Raster, is_shared: bool, *, is_reduced: bool) -> None:
        """Add GDAL's page of a bit for each pixel, or of a byte for each sample if those differ."""
        separate, rows, columns, interleaved = flags.shape[-4:]
        samples = 1 if is_shared else separate * interleaved
        segment = (*self._segment(flags.shape)[:2], 1)
        # Each sample's mask in turn, however the samples of the pixels are stored.
        last = len(flags.shape) - 1
        sample_axis = last if interleaved > 1 else last - 3
        planar = Rearranged(flags, (sample_axis, None, last - 2, last - 1, None))

        def encoded() -> Iterator[bytes]:
            for band in self._bands(planar, segment, last_page=samples):
                for piece in self._cut(planar.read(band)[0, 0], segment):
                    stored = np.packbits(piece[..., 0], axis=1) if is_shared else piece * 255
                    yield _deflated(stored.tobytes())

        kind, file = _MASK | _REDUCED * is_reduced, tiff.filehandle
        start = file.seek(0, 2)
        tiff.write(
            encoded(),
            dtype=bool if is_shared else np.uint8,
            compression="zlib",
            photometric="minisblack",
            subfiletype=kind if is_shared else _PAGE,
            **self._page_options(1, (samples, rows, columns, 1), segment),
        )
        if not is_shared:  # tifffile will not call this page a mask, so its first tag is corrected
            file.seek(start + start % 2 + tiff.tiff.tagnosize + 4 + tiff.tiff.offsetsize)
            file.write(struct.pack(f"{self.byteorder}I", kind))
            file.seek(0, 2)

    def _page_options(self, count: int, page: Shape, segment: Shape) -> dict[str, Any]:
        separate, rows, columns, interleaved = page
        shape = [separate] * (separate > 1) + [rows, columns] + [interleaved] * (interleaved > 1)
        # Where the first page gives its shape in JSON, tifffile wants that of every later series.
        lengths = [self.pages.shape[axis] for axis in self.pages.leading] + shape
        is_shaped = self.description.startswith("{")
        return {
            "shape": (count, *shape),
            "tile": segment[:2] if self.layout == "tiles" else None,
            "rowsperstrip": None if self.layout == "tiles" else segment[0],
            "planarconfig": "separate" if separate > 1 else "contig" if interleaved > 1 else None,
            "description": json.dumps({"shape": lengths}) if is_shaped else None,
            "software": False,
            "metadata": None,
        }

    def _is_shared(self, flags: Raster) -> bool:
        """Whether all the samples of each pixel have the same flag."""
        if self.pages.samples == 1:
            return True
        cell = (*flags.shape[:-3], *self.pages.tile, flags.shape[-1])
        for number in range(cell_count(flags.shape, cell)):
            values = flags.read(cell_box(flags.shape, cell, number))
            if (values != values[..., :1, :, :, :1]).any():
                return False
        return True

    def _segment(self, shape: Shape) -> Shape:
        """The rows, columns and samples of a strip or tile."""
        *_, rows, columns, samples = shape
        if self.layout == "tiles":
            return (*self.pages.tile, samples)
        fitting = max(_STRIP_BYTES // (columns * samples * self.dtype.itemsize), 1)
        height = 2 ** int(math.log2(fitting))
        return min(rows, math.gcd(height, self.pages.tile[0])), columns, samples

    def _bands(
        self, raster: Raster, segment: Shape, first_page: int = 0, last_page: int | None = None
    ) -> Iterator[Box]:
        """Boxes of whole strips or tiles, in the order of the file."""
        rows, columns, samples = segment
        if self.layout == "tiles":
            columns *= max(1, _TILES_AT_ONCE // math.prod(segment))
        else:
            rows *= max(1, min(self.pages.tile[0] // rows, _STRIPS_AT_ONCE // math.prod(segment)))
        band = (*(1 for _ in raster.shape[:-3]), rows, columns, samples)
        each = cell_count(raster.shape[-4:], band[-4:])
        stop = cell_count(raster.shape, band) if last_page is None else last_page * each
        return (cell_box(raster.shape, band, n) for n in range(first_page * each, stop))

    def _cut(self, band: np.ndarray, segment: Shape) -> Iterator[np.ndarray]:
        """The strips of a band, or its tiles, padded to their full size."""
        rows, columns, _ = segment
        for top in range(0, band.shape[0], rows):
            for left in range(0, band.shape[1], columns):
                piece = band[top : top + rows, left : left + columns]
                if self.layout == "tiles" and piece.shape != segment:
                    padded = np.zeros(segment, band.dtype)
                    padded[: piece.shape[0], : piece.shape[1]] = piece
                    piece = padded
                yield np.ascontiguousarray(piece)

    def _stored(self, values: np.ndarray) -> np.ndarray:
        values = values.reshape(values.shape[-3:])
        if self.largest_value:
            values = np.minimum(values, self.largest_value)
        return values.astype(self.dtype.newbyteorder(self.byteorder), copy=False)


def _thumbnail(level: Raster) -> np.ndarray:
    step = -(-max(level.shape) // _THUMBNAIL_SIDE)
    plane = range(len(level.shape) - 3, len(level.shape) - 1)
    indices = tuple(range(0, n, step if axis in plane else 1) for axis, n in enumerate(level.shape))
    small = SelectedRaster(level, indices)
    return small.read(whole(small.shape)).reshape(small.shape[-3:])


def _deflated(data: bytes) -> bytes:
    # One task writes the file, and more effort would cost it as much as the denoising did.
    return bytes(imagecodecs.deflate_encode(data, level=1))
