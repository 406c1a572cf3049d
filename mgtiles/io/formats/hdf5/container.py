"""What the writers of HDF5 and of NetCDF share: a file of several images, written by one task."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np

from mgtiles.arrays.boxes import Shape, cell_box, cell_count, overlaps, round_up, widened
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.io.formats.cf import values
from mgtiles.io.formats.hdf5 import deflate
from mgtiles.io.formats.hdf5.output_file import deferring_errors
from mgtiles.io.formats.hdf5.raster import is_compressed
from mgtiles.io.formats.zarr.layout import choose_layout
from mgtiles.io.model import Request, ScratchArrays, TaskSet
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.storage.location import Location

_WRITTEN_AT_ONCE = 2**22  # pixels
_SMALLEST_UNIT = 2**16
_THREADS = 4
_COMPRESSION = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


@dataclass(frozen=True)
class Layout:
    """How one image is stored."""

    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    is_compressed: bool
    unit: Shape  # of its array in scratch: whole chunks, and not too small

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make such a dataset. Every reader has Deflate."""
        return {"dtype": self.dtype, "chunks": self.chunks} | (
            _COMPRESSION if self.is_compressed else {}
        )


def image_layouts(request: Request) -> tuple[Layout, ...]:
    """Return each image's layout: the source's chunks if sensible, and compressed if it was."""
    layouts = []
    for image, dtype, axes in zip(request.source.images, request.dtypes, request.axes, strict=True):
        pixels = image.pixels
        old = (pixels.chunks, None) if max(pixels.chunks) > 1 else None
        chunks, _ = choose_layout(pixels.shape, axes, dtype, old, request.chunks)
        if old is None and request.chunks is None:  # even ones, as an edge's chunk is stored whole
            chunks = tuple(-(-n // -(-n // c)) for n, c in zip(pixels.shape, chunks, strict=True))
        chunks = tuple(map(min, chunks, pixels.shape))
        unit = chunks
        if math.prod(chunks) < _SMALLEST_UNIT:
            larger = map(round_up, default_chunks(pixels.shape, axes), chunks)
            unit = tuple(map(min, larger, pixels.shape))
        native = dtype.newbyteorder("=")
        layouts.append(Layout(pixels.shape, native, chunks, is_compressed(pixels), unit))
    return tuple(layouts)


def copy_options(pixels: Raster) -> dict[str, Any]:
    """Return the arguments that make a dataset for the copy of an array of numbers."""
    options = {"dtype": pixels.dtype.newbyteorder("=")}
    if is_compressed(pixels) and math.prod(pixels.shape) > 1:
        return options | {"chunks": tuple(map(min, pixels.chunks, pixels.shape))} | _COMPRESSION
    return options


@dataclass(frozen=True)
class ContainerTarget:
    stage_name: str
    writer: Callable[[IO[bytes], Sequence[Raster], str], None]  # file, images, record as JSON
    layouts: tuple[Layout, ...]
    kept: Collection[str]

    @property
    def write_units(self) -> Sequence[Shape]:
        return [layout.unit for layout in self.layouts]

    @property
    def needs_scratch(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return sum(math.prod(layout.shape) * layout.dtype.itemsize for layout in self.layouts)

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        layout = self.layouts[index]
        return scratch(f"output-{index}", layout.shape, layout.dtype, layout.unit)

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        images = [self.output(index, staged, scratch) for index in range(len(self.layouts))]
        yield TaskSet(self.stage_name, 1, partial(self._write, staged, images, json.dumps(record)))

    def _write(self, staged: Location, images: Sequence[Raster], record: str, _: int) -> None:
        with staged.writing() as file, deferring_errors(file, images) as watched:
            self.writer(*watched, record)


def fill_dataset(dataset: Any, pixels: Raster) -> None:
    """Copy `pixels` into a new dataset of the same shape, a few chunks at a time."""
    if not math.prod(pixels.shape):
        return
    cell = widened(dataset.chunks or pixels.chunks, pixels.shape, _WRITTEN_AT_ONCE)
    codec = deflate.Codec.of(dataset) if deflate.is_worthwhile(dataset) else None
    with ThreadPoolExecutor(_THREADS) as pool:
        for number in range(cell_count(pixels.shape, cell)):
            box = cell_box(pixels.shape, cell, number)
            block = np.asarray(pixels.read(box))
            if codec is None:
                dataset[box] = block.astype(dataset.dtype, copy=False)
                continue
            parts = list(overlaps(box, codec.shape))
            encoded = pool.map(codec.encode, (block[place] for _, _, place in parts))
            for (position, _, _), data in zip(parts, encoded, strict=True):
                dataset.id.write_direct_chunk(tuple(np.multiply(position, codec.shape)), data)


def storable(attributes: Mapping[str, Any], dtype: np.dtype[Any] | None = None) -> dict[str, Any]:
    """Return attributes, perhaps from JSON, as texts and arrays for a variable of `dtype`."""
    stored = {name: _storable(value) for name, value in attributes.items()}
    for name in {*values.NODATA, *values.RANGES, "flag_values", "flag_masks"} & set(attributes):
        given = np.array(values.numbers(attributes[name]))
        is_untyped = not isinstance(attributes[name], np.ndarray | np.generic)
        if dtype is None or dtype.kind not in "iuf" or not (is_untyped and given.size):
            continue
        with np.errstate(all="ignore"):
            typed = given.astype(dtype.name)
        # Floats as the range of packed integers are in the user's units, and must stay floats.
        is_whole = (typed == given).all() and (name in values.NODATA or given.dtype.kind != "f")
        if dtype.kind == "f" or is_whole:
            stored[name] = typed.squeeze()[()]
    return stored


def _storable(value: Any) -> Any:
    if isinstance(value, str | np.ndarray | np.generic):
        return value
    items = value if isinstance(value, list | tuple) else [value]
    if items and all(isinstance(item, str) for item in items):
        return list(items)
    if items and all(type(item) in (int, float) for item in items):
        return np.array(value, None if max(map(abs, items)) < 2**63 else float)[()]
    return json.dumps(value)
