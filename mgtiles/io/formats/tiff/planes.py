"""Where the pixels of each page of a TIFF file are, and whether they are all there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import check_size, decoding
from mgtiles.io.formats.tiff.opening import OpenTiff
from mgtiles.io.storage.location import Location

# Other kinds of file bend the rules for offsets, in ways that tifffile knows.
_STRICT_KINDS = ("generic", "uniform", "shaped", "ome", "imagej", "svs")
# The most that one byte can expand to: with no compression, LZW, Deflate (twice) and PackBits.
_EXPANSION = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64}


@dataclass(frozen=True)
class Plane:
    """Where one page's pixels are. It holds no file open."""

    file: Location
    stamp: str | None  # of a local file, when these offsets were read
    index: int  # of the page in its file
    keyframe: Any  # the page whose decoder and layout it shares
    offsets: np.ndarray
    lengths: np.ndarray
    jpegtables: bytes | None
    is_raw: bool  # uncompressed and in one piece


def segment_shape(page: Any) -> Shape:
    """The shape of a strip or tile: separate samples, depth, rows, columns, interleaved samples."""
    _, _, rows, columns, samples = page.shaped
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth, samples
    return 1, 1, min(page.rowsperstrip, rows), columns, samples


def find_planes(source: OpenTiff, series: Any) -> list[Plane | None]:
    """The planes of `series` in order, with None for one that was never acquired."""
    keyframe = series.keyframe
    _check_readable(source.files[0], series)
    if series.kind in _STRICT_KINDS:
        _check_complete(source.tiff, series)
    if series.dataoffset is not None:  # one block, which may have no page but the first
        end = series.dataoffset + series.nbytes
        _check_end(end, keyframe)
        lengths, file = np.array([keyframe.nbytes]), source.file_of(keyframe)
        starts = enumerate(range(series.dataoffset, end, keyframe.nbytes), keyframe.index)
        return [
            Plane(*file, index, keyframe, np.array([start]), lengths, None, True)
            for index, start in starts
        ]
    planes = [None if page is None else plane_of(source, page) for page in series]
    if len(planes) * keyframe.size != series.size:
        raise ValueError(f"it has {len(planes)} pages for the shape {series.shape}")
    if None in planes:
        _check_files(source)
    first = next(plane for plane in planes if plane)
    if not first.is_raw:
        check_size(source.files[0], series.shape, segment_shape(keyframe), keyframe.dtype)
        _check_decodable(first)
    return planes


def plane_of(source: OpenTiff, page: Any) -> Plane:
    keyframe = page.keyframe
    offsets, lengths = np.array(page.dataoffsets, "i8"), np.array(page.databytecounts, "i8")
    if len(offsets) != len(lengths) or len(offsets) < math.prod(keyframe.chunked):
        raise ValueError(f"it has {len(offsets)} strips or tiles for a page of {keyframe.shape}")
    is_whole = offsets[0] > 0 and (np.diff(offsets) == lengths[:-1]).all()
    is_raw = bool(keyframe.is_final and is_whole)
    _check_end(offsets[0] + keyframe.nbytes if is_raw else (offsets + lengths).max(), page)
    _ = keyframe.decode  # made now, while the file is open
    file = source.file_of(page)
    return Plane(*file, page.index, keyframe, offsets, lengths, page.jpegtables, is_raw)


def check_chain(tiff: Any) -> None:
    """Raise at a broken link between pages, where tifffile would end the stack."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
        raise ValueError(f"the link after page {len(tiff.pages)} leads to no page")


def _check_readable(location: Location, series: Any) -> None:
    page = series.keyframe
    if page.dtype is None:
        raise UnsupportedError(f"{location} has {page.bitspersample}-bit samples of no known type")
    check_size(location, series.shape, (), page.dtype)
    if 0 in series.shape:
        raise UnsupportedError(f"{location} is empty: its shape is {series.shape}")
    if page.photometric == tifffile.PHOTOMETRIC.CFA:
        raise UnsupportedError(f"{location} is a raw colour mosaic: demosaic it first")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise UnsupportedError(
            f"{location} uses a compression, {page.compression!r}, with no decoder"
        )


def _check_decodable(plane: Plane) -> None:
    """Raise now what decoding the first strip or tile would, without the memory for it."""
    page, length = plane.keyframe, int(plane.lengths[0])
    try:
        page.decode(None, 0)
    except NotImplementedError as error:
        raise UnsupportedError(f"{plane.file} cannot be decoded: {error}") from None
    shape = tuple(map(min, segment_shape(page), page.shaped))
    needed = math.prod(shape) * int(np.min(page.bitspersample)) // 8
    if 0 < length * _EXPANSION.get(page.compression, math.inf) < needed:
        raise ValueError(
            f"it declares {'tiles' if page.is_tiled else 'strips'} of {shape[2]} x {shape[3]} "
            f"pixels, which the {length:,} bytes of the first cannot hold"
        )


def _check_end(end: int, page: Any) -> None:
    handle = page.parent.filehandle
    if end > handle.size:
        raise ValueError(f"pixels run to byte {end} of {handle.name}, which has {handle.size}")


def _check_complete(tiff: Any, series: Any) -> None:
    is_bare = series.kind in ("generic", "uniform")
    if is_bare and tiff.pages.first.is_final:  # tifffile gives up on a truncated ImageJ stack
        declared = (tiff.imagej_metadata or {}).get("images", 1)
        _check_end(declared * series.keyframe.nbytes, series.keyframe)
    if is_bare or series.dataoffset is None:
        check_chain(tiff)


def _check_files(source: OpenTiff) -> None:
    if not source.location.is_local and set(source.files) != {source.location}:
        raise UnsupportedError(
            f"{source.location} is one file of several: copy the set to a local folder first"
        )
    for file in source.files:
        if not file.exists():
            raise FileNotFoundError(f"{source.location} has planes in {file}, which is missing")
        if file != source.location and file.name.lower().endswith((".tif", ".tiff")):
            with decoding(file), tifffile.TiffFile(file.path) as tiff:
                _check_complete(tiff, tifffile.TiffPageSeries([tiff.pages.first], kind="generic"))
