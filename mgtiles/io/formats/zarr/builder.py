"""Build a planned Zarr output. Its metadata is written last, so it opens whole or not at all."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape, cell_box, cell_count, cell_position, widened
from mgtiles.arrays.raster import Raster, Rearranged, WritableRaster, rearrange
from mgtiles.io.damage import UnreachableError, decoding
from mgtiles.io.formats.zarr.documents import (
    check_chunk_files,
    chunk_key,
    metadata_name,
    stored_unit,
)
from mgtiles.io.formats.zarr.nodes import Node, join, metadata_files
from mgtiles.io.formats.zarr.raster import ZarrRaster
from mgtiles.io.model import ScratchArrays, TaskSet
from mgtiles.io.output.pyramid import Pyramid, pyramid_task_sets, with_mask
from mgtiles.io.output.task_sets import joined
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.reading import confirm_missing, verified
from mgtiles.io.storage.zarr_files import in_writing_order

_COPIED_AT_ONCE = 2**22  # pixels
_PLACEHOLDER = b"mgtiles has not finished this array"  # in its metadata file: no reader opens it


@dataclass(frozen=True)
class Output:
    """Where one image goes."""

    paths: tuple[str, ...]  # of the image, then of its reduced levels
    dtype: np.dtype[Any]
    nodata: tuple[float, ...]
    order: tuple[int | None, ...] | None = None  # from the stored axes to the source's, if unlike
    masked: Raster | None = None  # the source in the stored axes, if it has a validity mask


@dataclass(frozen=True)
class ZarrTarget:
    nodes: Mapping[str, Node]
    outputs: Sequence[Output]
    kept: Collection[str]
    # The other arrays take the chunks of an array at a location, or the values of a raster.
    origins: Mapping[str, Location] = field(default_factory=dict)
    copies: Mapping[str, Raster] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def write_units(self) -> Sequence[Shape]:
        units = [stored_unit(self.nodes[output.paths[0]].document) for output in self.outputs]
        return [
            rearrange(unit, output.order) if output.order else unit
            for unit, output in zip(units, self.outputs, strict=True)
        ]

    @property
    def needs_scratch(self) -> bool:
        return False

    @property
    def size(self) -> int:
        return sum(
            math.prod(self.nodes[path].document["shape"]) * output.dtype.itemsize
            for output in self.outputs
            for path in output.paths
        )

    def rehearse(self, location: Location) -> None:
        """Prepare all that `finish` will write, so that bad metadata fails before any work."""
        metadata_files(self.nodes)
        for output in self.outputs:
            self._raster(output.paths[0], location)
        list(self._copy_task_sets(location))

    def output(self, index: int, staged: Location, scratch: ScratchArrays) -> WritableRaster:
        if index == 0:
            self._begin(staged)
        output = self.outputs[index]
        raster = self._raster(output.paths[0], staged)
        return Rearranged(raster, output.order) if output.order else raster

    def finish(
        self, staged: Location, scratch: ScratchArrays, record: Mapping[str, Any]
    ) -> Iterator[TaskSet]:
        pyramids = []
        for number, output in enumerate(self.outputs):
            base, *levels = (self._raster(path, staged) for path in output.paths)
            pyramid = Pyramid(base, levels, output.nodata)
            if output.masked:
                pyramid = with_mask(pyramid, output.masked, scratch, f"mask-{number}")
            pyramids.append(pyramid)
        yield from pyramid_task_sets(pyramids)
        yield from joined("copy-arrays", list(self._copy_task_sets(staged)))
        root = replace(self.nodes[""], attributes={**self.nodes[""].attributes, "mgtiles": record})
        files = metadata_files({**self.nodes, "": root})
        self._begin(staged)  # raises if an array has vanished since its last write
        staged.write_many(self.files.items(), staged.parent, durable=True)
        for names in in_writing_order(files):
            staged.write_many(((name, files[name]) for name in names), staged.parent, durable=True)

    def _begin(self, staged: Location) -> None:
        """Put a placeholder for each array's metadata, or check that those put before are there."""
        arrays = {path: node for path, node in self.nodes.items() if node.is_array}
        names = [join(path, metadata_name(node.document)) for path, node in arrays.items()]
        begun = staged.parent.parent / f"{staged.parent.name}-begun"
        if not begun.exists():
            staged.write_many(((name, _PLACEHOLDER) for name in names), durable=True)
            begun.write_bytes(b"", durable=True)
        elif None in staged.read_many([(name, 0, None) for name in names]):
            raise UnreachableError(
                f"the output so far, {staged}, has been moved or deleted, wholly or in part: "
                "put it back, or start again with overwrite and without resume"
            )

    def _raster(self, path: str, staged: Location) -> ZarrRaster:
        document = self.nodes[path].document
        return ZarrRaster.of(staged / path, document, spool=staged.parent, durable=True)

    def _copy_task_sets(self, staged: Location) -> Iterator[TaskSet]:
        for path, node in self.nodes.items():
            if path in self.copies:
                copy = self._raster(path, staged)
                cell = widened(copy.write_unit, copy.shape, _COPIED_AT_ONCE)
                task = partial(_copy_values, self.copies[path], copy, cell)
                yield TaskSet(path, cell_count(copy.shape, cell), task)
            elif origin := self.origins.get(path):
                with decoding(f"the metadata of {origin}"):
                    check_chunk_files(origin, node.document)
                    unit = stored_unit(node.document)
                    batch = min(max(4 * _COPIED_AT_ONCE // math.prod(unit), 1), 1024)
                    count = -(-cell_count(node.document["shape"], unit) // batch)
                ends = (origin, staged / path, staged.parent)
                yield TaskSet(path, count, partial(_copy_chunks, node.document, *ends, batch))


def _copy_values(source: Raster, copy: WritableRaster, cell: Shape, number: int) -> None:
    box = cell_box(copy.shape, cell, number)
    copy.write(box, np.ma.getdata(source.read(box)))


def _copy_chunks(
    document: Mapping[str, Any],
    origin: Location,
    copy: Location,
    spool: Location,
    batch: int,
    number: int,
) -> None:
    shape, unit = document["shape"], stored_unit(document)
    numbers = range(number * batch, min((number + 1) * batch, cell_count(shape, unit)))
    keys = [chunk_key(document, cell_position(shape, unit, n)) for n in numbers]
    spans, witness = [(key, 0, None) for key in keys], metadata_name(document)
    contents = confirm_missing(origin, witness, spans, verified(origin, keys))
    files = ((key, data) for key, data in zip(keys, contents, strict=True) if data is not None)
    copy.write_many(files, spool, witness=witness, durable=True)
