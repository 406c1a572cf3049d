"""Find the validity mask of a TIFF: in pages of its own, in a .msk file, or inside LERC tiles."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape, cell_box, cell_count
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.tiff.lerc import LERC
from mgtiles.io.formats.tiff.opening import OpenTiff, opened
from mgtiles.io.formats.tiff.planes import plane_of, segment_shape
from mgtiles.io.formats.tiff.raster import (
    PlaneIndex,
    Planes,
    TiffRaster,
    page_chunks,
    stored_pieces,
)
from mgtiles.io.formats.tiff.series import Stack, choose_stack
from mgtiles.io.storage.location import Location

_KINDS = ("generic", "uniform", "shaped", "ome", "imagej")  # that GDAL may have added a mask to
_LERC_PIXELS_TRIED = 2**22


def internal_mask(
    source: OpenTiff, stack: Stack, wanted: int | str | None, leading: Shape
) -> Raster | None:
    """Flags that are 0 at absent pixels, on the axes `leading`, rows, columns and samples."""
    planes = _mask_planes(source, stack)
    find = partial(_find_internal, wanted)
    return _flags(source.files[0], find, planes, leading) if planes else None


def external_mask(file: Location, rows: int, columns: int, samples: int) -> Raster:
    """The flags in a .msk file, on the axes rows, columns and samples."""
    with opened(file) as source:
        flags = _flags(file, _find_external, _find_external(source), ())
    if flags.shape not in ((rows, columns, 1), (rows, columns, samples)):
        raise UnsupportedError(
            f"the mask {file} has the shape {flags.shape}, and its image {rows, columns, samples}: "
            "remove it if it is left from another image"
        )
    return flags


def has_lerc_holes(stack: Stack) -> bool:
    """Whether LERC masks a pixel in the corner tiles or the shortest ones, as it makes them."""
    plane, page = stack.first, stack.first.keyframe
    if page.compression != LERC:
        return False
    segment = segment_shape(page)
    total = cell_count(page.shaped, segment)
    shortest = np.argsort(plane.lengths[:total])[: max(_LERC_PIXELS_TRIED // np.prod(segment), 1)]
    boxes = (cell_box(page.shaped, segment, n) for n in {0, total - 1, *shortest.tolist()})
    return any(np.ma.is_masked(piece) for box in boxes for _, piece in stored_pieces(plane, box))


def _flags(
    file: Location, find: Callable[[OpenTiff], Planes], planes: Planes, leading: Shape
) -> Raster:
    first = next(plane for plane in planes if plane)
    page, count = first.keyframe, len(leading)
    chunks = (*(1 for _ in leading), *page_chunks(first))
    stored = TiffRaster(
        PlaneIndex.of(file, find, planes), (*leading, *page.shaped), page.dtype, chunks
    )
    samples = count if page.shaped[0] > 1 else count + 4
    return Rearranged(stored, (*range(count), count + 2, count + 3, samples))


def _find_internal(wanted: int | str | None, source: OpenTiff) -> Planes:
    return _mask_planes(source, choose_stack(source, wanted))


def _find_external(source: OpenTiff) -> Planes:
    return [plane_of(source, source.tiff.pages.first)]


def _mask_planes(source: OpenTiff, stack: Stack) -> Planes:
    """A mask for every plane, or none at all."""
    planes: Planes = []
    for plane in stack.planes if stack.series.kind in _KINDS else ():
        is_here = plane is not None and plane.file == source.location
        page = _mask_page(source.tiff, plane) if is_here else None
        if page is None:
            return []
        planes.append(plane_of(source, page))
    return planes


def _mask_page(tiff: Any, plane: Any) -> Any:
    """The mask of full size among the masks and overviews that follow a page."""
    base = plane.keyframe
    for index in count(plane.index + 1):
        page = tiff.pages.get(index, False)
        if page is False or base.is_mask or not (page.is_mask or page.is_reduced):
            return None
        is_alike = page.shaped[1:4] == (1, *base.shaped[2:4]) and base.imagedepth == 1
        if page.is_mask and is_alike and page.samplesperpixel in (1, base.samplesperpixel):
            return page
    return None
