"""Reading the few windows from which an image's job is planned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Box, extent, unravel, within
from mgtiles.arrays.kinds import on_host
from mgtiles.arrays.nodata import as_floats
from mgtiles.arrays.raster import Raster
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.noise import SampleWindow
from mgtiles.runtime.context import JobContext


def window_box(checked: CheckedImage, window: SampleWindow) -> Box:
    """Return a sample's window as a box of the image, with all of its channels."""
    shape, axes = checked.image.pixels.shape, checked.axes
    box = [slice(0, size) for size in shape]
    counts = tuple(shape[axis] for axis in axes.slices)
    for axis, place in zip(axes.slices, unravel(window.slice, counts), strict=True):
        box[axis] = slice(place, place + 1)
    box[axes.plane[0]], box[axes.plane[1]] = window.rows, window.columns
    return tuple(box)


def read_boxes(checked: CheckedImage, context: JobContext, boxes: Sequence[Box]) -> list[Any]:
    """Return read-only float64 (slices, channels, rows, columns) arrays, NaN at absent pixels.

    A raster that has `read_many(boxes)` is asked once, so that Dask can compute them together.
    """
    pixels, axes = checked.image.pixels, checked.axes
    by_chunk: dict[tuple[int, ...], list[int]] = {}
    for number, box in enumerate(boxes):
        corner = (span.start // size for span, size in zip(box, pixels.chunks, strict=True))
        by_chunk.setdefault(tuple(corner), []).append(number)
    groups = list(by_chunk.values())
    is_slow = max(pixels.chunks) > 1 and not hasattr(pixels, "read_many")
    tasks = min(context.capacity.threads, len(groups)) if is_slow else 1
    shares = [groups[task::tasks] for task in range(tasks)]
    reader = _Reader(
        pixels, axes, checked.nodata, checked.image.metadata.valid_range, boxes, shares
    )
    arrays: dict[int, Any] = {}
    for share in context.run_unrecorded("sample-noise", reader, tasks):
        arrays |= share
    return [
        np.broadcast_to(arrays[number], axes.planar_shape(extent(box)))
        for number, box in enumerate(boxes)
    ]


@dataclass(frozen=True)
class _Reader:
    pixels: Raster
    axes: Axes
    nodata: tuple[float, ...]
    valid_range: tuple[float, ...]
    boxes: Sequence[Box]
    shares: Sequence[Sequence[Sequence[int]]]  # per task, groups of boxes that begin in one chunk

    def __call__(self, index: int) -> dict[int, Any]:
        groups = self.shares[index]
        if hasattr(self.pixels, "read_many"):
            return dict(enumerate(map(self._converted, self.pixels.read_many(self.boxes))))
        arrays = {}
        for group in groups:
            # One read for the group, or a giant chunk would be decoded once for every window.
            around = tuple(
                slice(min(span.start for span in spans), max(span.stop for span in spans))
                for spans in zip(*(self.boxes[number] for number in group), strict=True)
            )
            block = self.pixels.read(around)
            for number in group:
                arrays[number] = self._converted(block[within(self.boxes[number], around)])
        return arrays

    def _converted(self, raw: Any) -> Any:
        values = on_host(as_floats(self.axes.to_planar(raw), self.nodata, self.valid_range))
        # A blank window travels as one pixel: the search of an empty image reads a thousand.
        corner = values[..., :1, :1]
        is_blank = (values == corner).all() or np.isnan(values).all()
        return corner.copy() if is_blank else values
