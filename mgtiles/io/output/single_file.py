"""What the formats of one file share: pixels wait in scratch until one task writes them out."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Shape, cell_box, cell_count, widened
from mgtiles.arrays.raster import MemoryRaster, Raster, WritableRaster
from mgtiles.errors import RefusalError, UnsupportedError
from mgtiles.io.metadata.masks import MaskedByFlags
from mgtiles.io.model import Image, Request, ScratchArrays, TaskSet
from mgtiles.io.output.dtype_checks import is_packed
from mgtiles.io.output.pyramid import Pyramid, pyramid_task_sets
from mgtiles.io.storage.location import Location

_COPIED_AT_ONCE = 2**22  # pixels

# (file, the image and its reduced levels, the record as ASCII JSON). It must pickle.
Writer: TypeAlias = Callable[[IO[bytes], Sequence[Raster], str], None]


@dataclass(frozen=True)
class SingleFileTarget:
    """A `Target` that builds its levels in scratch, and then gives them to `writer`."""

    task_name: str
    writer: Writer
    shapes: tuple[Shape, ...]  # the image's, then its levels'
    dtype: np.dtype[Any]
    unit: Shape
    nodata: tuple[float, ...] = ()
    kept: Collection[str] = ()
    masked: Raster | None = None  # if given, the writer gets levels that have this one's mask
    notes: tuple[str, ...] = ()

    @property
    def write_units(self) -> Sequence[Shape]:
        return (self._unit(0),)

    @property
    def needs_scratch(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes)) * self.dtype.itemsize

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        return self._level(0, scratch)

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        levels = [self._level(depth, scratch) for depth in range(len(self.shapes))]
        if self.masked is not None:
            flags = [self._flags(depth, scratch) for depth in range(len(self.shapes))]
            cell = widened(flags[0].write_unit, self.shapes[0], _COPIED_AT_ONCE)
            copy = partial(_copy_mask, self.masked, flags[0], cell)
            yield TaskSet("copy-mask", cell_count(self.shapes[0], cell), copy)
            yield from pyramid_task_sets([Pyramid(flags[0], flags[1:], nodata=(0,))])
            levels = list(map(MaskedByFlags, levels, flags))
        yield from pyramid_task_sets([Pyramid(levels[0], levels[1:], self.nodata)])
        task = partial(_write, self.writer, staged, levels, json.dumps(record))
        yield TaskSet(self.task_name, 1, task)

    def _unit(self, depth: int) -> Shape:
        return tuple(map(min, self.unit, self.shapes[depth]))

    def _level(self, depth: int, scratch: ScratchArrays) -> WritableRaster:
        return scratch(f"output-level-{depth}", self.shapes[depth], self.dtype, self._unit(depth))

    def _flags(self, depth: int, scratch: ScratchArrays) -> WritableRaster:
        shape, dtype = self.shapes[depth], np.dtype(np.uint8)
        return scratch(f"output-mask-{depth}", shape, dtype, self._unit(depth))


def tried(
    plan: Callable[[Collection[Any]], SingleFileTarget],
    doubtful: Sequence[Any],
    sample_axis: int | None,
    location: Location,
) -> SingleFileTarget:
    """`plan(omitted)`, where `omitted` has those `doubtful` items that the real writer fails on.

    The writer is tried on a tiny image, so that bad metadata cannot fail a job at its very end.
    """

    def failure(omitted: Collection[Any]) -> Exception | None:
        try:
            _write_tiny(plan(omitted), sample_axis)
        except (RefusalError, MemoryError):
            raise
        except Exception as error:  # libraries raise every kind at a bad tag
            return error
        return None

    if not failure(()):
        return plan(())
    if error := failure(doubtful):
        raise UnsupportedError(
            f"{location.name} cannot hold this image ({error}): write to a .zarr"
        ) from error
    omitted = set(doubtful)
    for item in doubtful:
        if not failure(omitted - {item}):
            omitted.remove(item)
    return plan(omitted)


def only_image(request: Request) -> Image:
    """The source's one image. Refuses a source of several."""
    images = request.source.images
    if len(images) != 1:
        raise UnsupportedError(
            f"{request.source.location} holds {len(images)} images, and {request.location.name} "
            "can hold one: choose it with variable or series, or write to a .zarr"
        )
    return images[0]


def refuse_packed(image: Image, target: Location) -> None:
    if is_packed(image):
        raise UnsupportedError(
            f"{target.name} cannot hold the source's scale factor and offset: "
            "write to a .zarr or a .tif"
        )


def _write_tiny(target: SingleFileTarget, sample_axis: int | None) -> None:
    """Write to memory an image that has all its samples, and two pixels along each other axis."""
    shape = [n if axis == sample_axis else min(n, 2) for axis, n in enumerate(target.shapes[0])]
    levels: list[Raster] = [MemoryRaster(np.zeros(shape, target.dtype))] * min(
        len(target.shapes), 2
    )
    if target.masked is not None:
        levels = [MaskedByFlags(level, MemoryRaster(np.ones(shape, np.uint8))) for level in levels]
    target.writer(io.BytesIO(), levels, "{}")


def _copy_mask(masked: Raster, flags: WritableRaster, cell: Shape, number: int) -> None:
    box = cell_box(flags.shape, cell, number)
    flags.write(box, (~np.ma.getmaskarray(masked.read(box))).view(np.uint8))


def _write(writer: Writer, staged: Location, levels: Sequence[Raster], record: str, _: int) -> None:
    with staged.writing() as file:
        writer(file, levels, record)
