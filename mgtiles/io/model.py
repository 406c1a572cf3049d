"""The interface of every format: a reader returns a `Source`, and a writer a `Target`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import Raster, WritableRaster
from mgtiles.io.metadata.record import Metadata as Metadata

if TYPE_CHECKING:
    from mgtiles.io.storage.location import Location


@dataclass(frozen=True)
class Image:
    """One array of a source, with the roles of its axes and its metadata."""

    pixels: Raster
    name: str = ""  # its path within the source, if that holds several
    # One letter per axis, if the format says. Y and X are the plane; S holds the samples of a
    # colour (RGB first, if there are three or more), C independent channels; the rest are slices.
    axes: str | None = None
    alpha: tuple[int, ...] = ()  # positions along S that are copied, not denoised
    nodata: tuple[float, ...] = ()  # stored values that mean "absent"
    unit: float = 1.0  # the user's units per stored count, from a `scale_factor`
    metadata: Metadata = field(default_factory=Metadata, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # for this image's report
    # Whether `axes` says more than the commonest dimension names do. Fingerprints leave that out.
    inferred_axes: bool = field(default=False, compare=False)
    # Whether the pixels are in one compressed stream, which a job first copies to scratch.
    is_stream: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Source:
    """An opened input. Formats subclass it to carry what a target of their kind keeps."""

    location: Location
    images: tuple[Image, ...]
    notes: tuple[str, ...] = ()  # what the user should know, such as the series that was taken

    def files(self) -> Sequence[Location]:
        """The files that change when the pixels do: a fixed sample, if they are very many."""
        return (self.location,)


@dataclass(frozen=True, kw_only=True)
class SelectedSource(Source):
    """A part of a source. A writer that copies more than `Metadata` must cut it by `indices`."""

    whole: Source
    indices: tuple[tuple[Sequence[int], ...], ...]  # for each image, the positions on each axis

    def files(self) -> Sequence[Location]:
        return self.whole.files()


@dataclass(frozen=True)
class TaskSet:
    """Independent, repeatable, picklable tasks: `task(0)` to `task(count - 1)`, on any worker."""

    name: str
    count: int
    task: Callable[[int], None] = field(repr=False)


# (name, shape, dtype, write unit) -> an array in scratch; the same name gives the same array.
ScratchArrays: TypeAlias = Callable[[str, Shape, np.dtype[Any], Shape], WritableRaster]


@dataclass(frozen=True)
class Request:
    """What a format is asked to hold: `dtypes` and `axes` have one entry for each image."""

    source: Source
    location: Location
    dtypes: tuple[np.dtype[Any], ...]
    axes: tuple[str, ...]
    chunks: int | Shape | None = None
    shards: int | Shape | None = None


class Target(Protocol):
    """A checked plan for an output. It is built at a temporary place and published from there."""

    @property
    def write_units(self) -> Sequence[Shape]:
        """For each image of the source, the `write_unit` that its output will have."""

    @property
    def needs_scratch(self) -> bool:
        """Whether the pixels wait in scratch until `finish` streams them into one file."""

    @property
    def size(self) -> int:
        """Bytes of pixels before compression, pyramids included."""

    @property
    def kept(self) -> Collection[str]:
        """What the output keeps of the source's metadata, in the names of `metadata_notes`."""

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        """The raster for image `index`. A second call, after a kill too, keeps what was written."""

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        """The task sets that make `staged` whole once the outputs are: pyramids, copies, metadata.

        Each runs to its end before the next is asked for. They are the same on every call.
        """
