"""Which pages of a TIFF file make up the image: one series, one stage position, or all."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import checked_series
from mgtiles.io.formats.tiff.opening import OpenTiff
from mgtiles.io.formats.tiff.planes import Plane, check_chain, find_planes
from mgtiles.io.storage.location import Location

ALL = "all"
_ASK_FOR_ALL = '--series all (series="all")'


@dataclass(frozen=True)
class Stack:
    """The pages that are taken."""

    series: Any  # tifffile's, or the first of several
    shape: Shape
    axes: str
    planes: list[Plane | None]
    is_one_series: bool = True  # if not, the file's description is not true of it
    notes: tuple[str, ...] = ()

    @property
    def first(self) -> Plane:
        return next(plane for plane in self.planes if plane)


def choose_stack(source: OpenTiff, wanted: int | str | None) -> Stack:
    """Series number `wanted`, all that are alike, or by default what the named file holds."""
    every = source.tiff.series
    if not every:
        raise ValueError("it has no readable page")
    is_all = isinstance(wanted, str) and wanted == ALL
    if wanted is not None and not is_all:
        return _whole(source, every[checked_series(wanted, len(every), source.files[0])])
    number = _own_series(source)
    stack, images = _whole(source, every[number]), _images(source, every[number])
    alike = [series for series in images if _is_alike(series, stack.series)]
    if is_all:
        return _joined(source, stack, alike, len(images) - len(alike))
    if stack.series.kind == "mmstack" and "R" in stack.axes:
        return _own_position(source, stack)
    notes = []
    if len(images) > 1:
        notes.append(
            f"took series {number} of {len(every)} ({stack.axes}, {_sides(stack.shape)}); "
            f"--series picks another, from 0 to {len(every) - 1}"
            + (f", and {_ASK_FOR_ALL} takes the {len(alike)} of this kind as one stack")
            * (len(alike) > 1)
        )
    if left_out := _undescribed_pages(source):
        notes.append(
            f"took what the OME-XML describes, and not the {len(left_out)} pages after it; "
            f"{_ASK_FOR_ALL} takes them too"
        )
    return replace(stack, notes=tuple(notes))


def _whole(source: OpenTiff, series: Any) -> Stack:
    return Stack(series, series.shape, series.axes, find_planes(source, series))


def _images(source: OpenTiff, taken: Any) -> list[Any]:
    """The series that are not masks or overviews."""
    return [
        series
        for series in source.tiff.series
        if series is taken or not (series.keyframe.is_mask or is_overview(series, taken))
    ]


def is_overview(series: Any, of: Any) -> bool:
    """Whether `series` is a pyramid level that tifffile has not recognised, by its odd factor."""
    page, base = series.keyframe, of.keyframe
    is_bare = series.kind in ("generic", "shaped") and series is not of
    if not (is_bare and page.is_reduced and page.is_tiled and page.dtype == base.dtype):
        return False
    factor = base.imagewidth / page.imagewidth
    is_scaled = factor > 1 and abs(base.imagelength / factor - page.imagelength) <= 2
    return is_scaled and series.axes == of.axes and not page.is_mask


def _is_named_file(source: OpenTiff, file: Location) -> bool:
    named = source.files[0]
    if not (file.is_local and named.is_local):
        return file == named
    return os.path.realpath(file.path) == os.path.realpath(named.path)


def _own_series(source: OpenTiff) -> int:
    """The number of the first series that has a plane in the file that was named."""
    every = source.tiff.series
    if len(every) == 1 or every[0].kind != "ome":
        return 0
    for number, series in enumerate(every):
        files = {source.file_of(page)[0] for page in series if page is not None}
        if any(_is_named_file(source, file) for file in files):
            return number
    raise UnsupportedError(
        f"the OME-XML of {source.files[0]} lists {len(every)} images and none in this file, which "
        f"may have been renamed: restore its name, or choose a series from 0 to {len(every) - 1}"
    )


def _own_position(source: OpenTiff, stack: Stack) -> Stack:
    """Of Micro-Manager's one series of all stage positions, the position in the named file."""
    axis = stack.axes.index("R")
    numbers = np.arange(len(stack.planes)).reshape(*stack.shape[: axis + 1], -1)
    files = {plane.file for plane in stack.planes if plane}
    own = {file for file in files if _is_named_file(source, file)}
    is_here = np.array([plane is not None and plane.file in own for plane in stack.planes])
    held = [n for n in range(stack.shape[axis]) if is_here[numbers[..., n, :]].any()]
    if len(held) != 1 or len(files) == 1:
        return stack
    note = (
        f"took position {held[0]} of {stack.shape[axis]}, which this file holds; "
        f"{_ASK_FOR_ALL} takes every position"
    )
    shape = stack.shape[:axis] + stack.shape[axis + 1 :]
    planes = [stack.planes[n] for n in numbers[..., held[0], :].ravel()]
    return Stack(stack.series, shape, stack.axes.replace("R", ""), planes, False, (note,))


def _is_alike(series: Any, other: Any) -> bool:
    """Whether the two have one shape, or are lists of pages that have."""
    a, b = series.keyframe, other.keyframe
    if (a.shaped, a.dtype, a.photometric) != (b.shaped, b.dtype, b.photometric):
        return False
    is_same = (series.shape, series.axes) == (other.shape, other.axes)
    return is_same or (_is_page_list(series) and _is_page_list(other))


def _is_page_list(series: Any) -> bool:
    page = series.keyframe
    return series.shape == page.shape or (series.shape[1:] == page.shape and series.axes[0] in "QI")


def _joined(source: OpenTiff, stack: Stack, alike: list[Any], unlike: int) -> Stack:
    if stack.series.kind == "shaped":  # appending may have been cut short
        check_chain(source.tiff)
    pages = (source.tiff.pages.get(index) for index in _undescribed_pages(source))
    loose = [tifffile.TiffPageSeries([page], kind="loose") for page in pages]
    taken = alike + [series for series in loose if _is_alike(series, stack.series)]
    unlike += len(alike) + len(loose) - len(taken)
    notes = (f"left out {unlike} series of another shape or type",) if unlike else ()
    if len(taken) == 1:
        return replace(stack, notes=notes)
    planes = [plane for series in taken for plane in find_planes(source, series)]
    shape, axes = stack.shape, stack.axes
    if all(map(_is_page_list, taken)):
        shape, axes = stack.series.keyframe.shape, stack.series.keyframe.axes
    count = len(planes) * stack.series.keyframe.size // math.prod(shape)
    return Stack(stack.series, (count, *shape), "I" + axes, planes, False, notes)


def _undescribed_pages(source: OpenTiff) -> range:
    """The pages that were appended to an OME-TIFF after its XML was written."""
    tiff = source.tiff
    if tiff.series[0].kind != "ome" or len(source.files) > 1:
        return range(0)
    pages = (page for series in tiff.series for page in series if page is not None)
    rest = range(max(page.index for page in pages) + 1, len(tiff.pages))
    return rest if rest and not tiff.pages.get(rest[0]).subfiletype & 0b101 else range(0)


def _sides(shape: Shape) -> str:
    return " x ".join(map(str, shape))
