"""What the formats of one file share: pixels wait in scratch until one task writes them out."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.errors import UnsupportedError
from mgtiles.io.model import Image, Request, ScratchArrays, TaskSet
from mgtiles.io.output.dtype_checks import is_packed
from mgtiles.io.output.pyramid import Pyramid, pyramid_task_sets
from mgtiles.io.storage.location import Location

# (file, the image and its reduced levels, the record as ASCII JSON). It must pickle.
Writer: TypeAlias = Callable[[IO[bytes], Sequence[Raster], str], None]


@dataclass(frozen=True)
class SingleFileTarget:
    stage_name: str
    writer: Writer
    shapes: tuple[Shape, ...]  # the image's, then its levels'
    dtype: np.dtype[Any]
    unit: Shape
    nodata: tuple[float, ...] = ()
    kept: Collection[str] = ()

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
        yield from pyramid_task_sets([Pyramid(levels[0], levels[1:], self.nodata)])
        task = partial(_write, self.writer, staged, levels, json.dumps(record))
        yield TaskSet(self.stage_name, 1, task)

    def _unit(self, depth: int) -> Shape:
        return tuple(map(min, self.unit, self.shapes[depth]))

    def _level(self, depth: int, scratch: ScratchArrays) -> WritableRaster:
        return scratch(f"output-level-{depth}", self.shapes[depth], self.dtype, self._unit(depth))


def only_image(request: Request) -> Image:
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


def _write(writer: Writer, staged: Location, levels: Sequence[Raster], record: str, _: int) -> None:
    with staged.writing() as file:
        writer(file, levels, record)
