"""Reading the few windows from which an image's noise is found."""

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
from mgtiles.noise import SampleWindow
from mgtiles.runtime.context import JobContext


def read_windows(
    pixels: Raster,
    axes: Axes,
    nodata: tuple[float, ...],
    context: JobContext,
    spots: Sequence[SampleWindow],
) -> list[Any]:
    """Read-only float64 (channels, rows, columns) windows on the host, NaN at absent pixels."""
    boxes = [window_box(pixels, axes, spot) for spot in spots]
    by_chunk: dict[tuple[int, ...], list[int]] = {}
    for number, box in enumerate(boxes):
        first_chunk = tuple(
            span.start // size for span, size in zip(box, pixels.chunks, strict=True)
        )
        by_chunk.setdefault(first_chunk, []).append(number)
    groups = list(by_chunk.values())
    tasks = min(context.capacity.threads, len(groups)) if max(pixels.chunks) > 1 else 1
    shares = [groups[task::tasks] for task in range(tasks)]
    reader = _Reader(pixels, axes, nodata, boxes, shares)
    windows: dict[int, Any] = {}
    for share in context.run_unrecorded("sample-noise", reader, tasks):
        windows |= share
    return [
        np.broadcast_to(windows[number], axes.planar_shape(extent(box))[1:])
        for number, box in enumerate(boxes)
    ]


def window_box(pixels: Raster, axes: Axes, spot: SampleWindow) -> Box:
    box = [slice(0, size) for size in pixels.shape]
    counts = tuple(pixels.shape[axis] for axis in axes.slices)
    for axis, place in zip(axes.slices, unravel(spot.slice, counts), strict=True):
        box[axis] = slice(place, place + 1)
    box[axes.plane[0]], box[axes.plane[1]] = spot.rows, spot.columns
    return tuple(box)


@dataclass(frozen=True)
class _Reader:
    pixels: Raster
    axes: Axes
    nodata: tuple[float, ...]
    boxes: Sequence[Box]
    shares: Sequence[Sequence[Sequence[int]]]  # per task, groups of boxes that begin in one chunk

    def __call__(self, index: int) -> dict[int, Any]:
        windows = {}
        for group in self.shares[index]:
            # One read for the group, or a giant chunk would be decoded once for every window.
            around = tuple(
                slice(min(span.start for span in spans), max(span.stop for span in spans))
                for spans in zip(*(self.boxes[number] for number in group), strict=True)
            )
            block = self.pixels.read(around)
            for number in group:
                raw = self.axes.to_planar(block[within(self.boxes[number], around)])[0]
                windows[number] = _shrunk(on_host(as_floats(raw, self.nodata)))
        return windows


def _shrunk(window: Any) -> Any:
    """A blank window travels as one pixel: the search of an empty image reads a thousand."""
    corner = window[:, :1, :1]
    is_blank = (window == corner).all() or np.isnan(window).all()
    return corner.copy() if is_blank else window
