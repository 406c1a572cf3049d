"""Plan and write a folder of TIFF slices."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import MemoryRaster, Raster, Rearranged, WritableRaster
from mgtiles.arrays.selection import SelectedRaster
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats import table
from mgtiles.io.formats.geometry import stored_axes
from mgtiles.io.formats.slices.source import COUNT, OWN_METADATA, SliceSource
from mgtiles.io.formats.tiff import target as tiff
from mgtiles.io.model import Image, Request, ScratchArrays, SelectedSource, Source, Target, TaskSet
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.output.single_file import only_image
from mgtiles.io.storage.location import Location

_PIXELS_PER_TASK = 2**23
_MOST_PER_TASK = 64  # slices


@dataclass(frozen=True)
class SlicesTarget:
    """The volume waits in scratch, and each slice is then written as a TIFF output would be."""

    request: Request = field(repr=False)
    axis: int  # along which the files lie
    names: tuple[str, ...] = field(repr=False)  # as the source has them
    originals: Location | None  # the folder of the slices whose tags are kept

    @property
    def write_units(self) -> Sequence[Shape]:
        return (default_chunks(self._shape, self.request.axes[0]),)

    @property
    def needs_scratch(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return math.prod(self._shape) * self.request.dtypes[0].itemsize

    @property
    def kept(self) -> Collection[str]:
        kept = set(self._plan(0).kept) - {"levels", "affine"}
        for name in {"spacing", "origin"} & kept:  # a slice does not know its place in the stack
            kept = kept - {name} | {f"{name}.{letter}" for letter in self._axes}
        return kept | {f"extras.{OWN_METADATA}"} if self.originals else kept - {"extras"}

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        return scratch("output", self._shape, self.request.dtypes[0], self.write_units[0])

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        count = len(self.names)
        batch = min(max(_PIXELS_PER_TASK * count // math.prod(self._shape), 1), _MOST_PER_TASK)
        volume = self.output(0, staged, scratch)
        task = partial(self._write, volume, staged, {**record, COUNT: count}, batch)
        yield TaskSet("write-slices", -(-count // batch), task)

    @property
    def _shape(self) -> Shape:
        return self.request.source.images[0].pixels.shape

    @property
    def _axes(self) -> str:
        """The axes of one slice."""
        return self.request.axes[0][: self.axis] + self.request.axes[0][self.axis + 1 :]

    def _write(
        self, volume: Raster, staged: Location, record: Mapping[str, Any], batch: int, task: int
    ) -> None:
        for number in range(len(self.names))[task * batch :][:batch]:
            # A slice's target asks for its pixels, and may ask for room for a mask.
            arrays = {"output-level-0": self._slice(volume, number)}
            scratch = partial(_in_memory, arrays)
            for step in self._plan(number).finish(staged / self._name(number), scratch, record):
                for index in range(step.count):
                    step.task(index)

    def _name(self, number: int) -> str:
        return re.sub(r"(?i)\.png$", ".tif", self.names[number]).replace("/", "_")

    def _slice(self, volume: Raster, number: int) -> Raster:
        indices = list(map(range, volume.shape))
        indices[self.axis] = range(number, number + 1)
        others = tuple(axis for axis in range(len(indices)) if axis != self.axis)
        return Rearranged(SelectedRaster(volume, tuple(indices)), others)

    def _plan(self, number: int) -> Target:
        request, whole = self.request, self.request.source.images[0]
        if self.originals:
            source = table.open_source(self.originals / self.names[number])
            image = replace(source.images[0], nodata=whole.nodata)
        else:
            source = Source(request.source.location, ())
            image = replace(whole, pixels=self._slice(whole.pixels, number), axes=self._axes)
            image = _within(image, self._axes)
        image = replace(image, metadata=replace(image.metadata, levels=()))
        chunks = request.chunks
        if isinstance(chunks, tuple | list) and len(chunks) == len(self._shape):
            chunks = (*chunks[: self.axis], *chunks[self.axis + 1 :])
        source, place = replace(source, images=(image,)), request.location / self._name(number)
        return tiff.plan_target(Request(source, place, request.dtypes, (self._axes,), chunks))


def plan_target(request: Request) -> SlicesTarget:
    image, source = only_image(request), request.source
    axes = stored_axes(image, request.axes[0])
    whole = source.whole if isinstance(source, SelectedSource) else source
    shape = image.pixels.shape
    stacks = [axis for axis, letter in enumerate(axes) if letter not in "YXS"]
    if not stacks or (isinstance(whole, SliceSource) and stacks[0] != 0):
        raise UnsupportedError(
            f"{request.location.name} would be a folder of slices, and the axes {axes} have none "
            "to give: end its name in .tif or .zarr"
        )
    originals = None
    if isinstance(whole, SliceSource):
        indices = source.indices[0] if isinstance(source, SelectedSource) else [range(shape[0])]
        axis, names = 0, [whole.names[number] for number in indices[0]]
        if shape[1:] == whole.images[0].pixels.shape[1:]:
            originals = whole.folder
    else:
        axis = max(stacks, key=lambda axis: (shape[axis] > 1, axes[axis] != "C", axes[axis] == "Z"))
        digits = max(len(str(shape[axis] - 1)), 4)
        names = [f"slice_{number:0{digits}}.tif" for number in range(shape[axis])]
    # Only the images travel with each task: a source may hold much else.
    target = SlicesTarget(
        replace(request, source=Source(source.location, (image,)), axes=(axes,)),
        axis,
        tuple(names),
        originals,
    )
    target._plan(0)  # refuses what a TIFF cannot hold
    return target


def _in_memory(arrays: dict[str, Any], name: str, shape: Shape, dtype: Any, _: Shape) -> Any:
    if name not in arrays:
        arrays[name] = MemoryRaster(np.zeros(shape, dtype))
    return arrays[name]


def _within(image: Image, axes: str) -> Image:
    """Return `image` without the metadata of the axes that a slice lacks."""
    old = image.metadata
    spacing = {letter: size for letter, size in old.spacing.items() if letter in axes}
    origin = {letter: place for letter, place in old.origin.items() if letter in axes}
    metadata = replace(old, spacing=spacing, origin=origin, affine=(), dimensions=())
    return replace(image, metadata=metadata)
