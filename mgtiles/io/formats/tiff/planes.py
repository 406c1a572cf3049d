"""Open a TIFF file with tifffile, and check that the planes of a series are all there."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import decoding
from mgtiles.io.formats.ome_xml import OmeDocument
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.parse import parse_location

# Other kinds of file bend the rules for offsets, in ways that tifffile knows.
_STRICT_KINDS = ("generic", "uniform", "shaped", "ome", "imagej", "svs")


@dataclass(frozen=True)
class Plane:
    """Where one page's pixels are. It holds no file open."""

    file: Location
    keyframe: Any  # the page whose decoder and layout it shares
    offsets: np.ndarray
    lengths: np.ndarray
    jpegtables: bytes | None
    is_raw: bool  # uncompressed and in one piece


@dataclass(frozen=True)
class OpenTiff:
    tiff: Any
    location: Location
    ome: OmeDocument | None
    files: tuple[Location, ...]  # all that its metadata draws on
    complaints: list[str]  # what tifffile has logged


@contextmanager
def opened(location: Location) -> Iterator[OpenTiff]:
    """The file, or the whole set if it is one part of a multi-file OME-TIFF."""
    with ExitStack() as stack:
        complaints = stack.enter_context(_captured_log())
        stack.enter_context(decoding(location))
        tiff, main, files = _open(location, stack), location, [location]
        ome = _ome_document(tiff.ome_metadata)
        if ome and ome.metadata_file:
            files.append(holder := location.parent / ome.metadata_file)
            if not holder.exists():
                raise FileNotFoundError(
                    f"{location} keeps its metadata in {holder}, which is missing"
                )
            if holder.name.lower().endswith((".ome", ".xml")):
                xml = holder.read_bytes().decode().strip()
                tiff = _open(location, stack, omexml=xml)
            else:
                tiff, main = _open(holder, stack), holder
            ome = _ome_document(tiff.ome_metadata)
        files += [location.parent / name for name in (ome.other_files if ome else ())]
        yield OpenTiff(tiff, main, ome, tuple(dict.fromkeys(files)), complaints)


def find_planes(source: OpenTiff, series: Any) -> list[Plane | None]:
    """The planes of `series` in order, with None for one that was never acquired."""
    _check_chain(source.tiff, series)
    keyframe = series.keyframe
    if series.dataoffset is not None:  # one block, which may have no page but the first
        end = series.dataoffset + series.nbytes
        _check_end(end, keyframe)
        lengths, file = np.array([keyframe.nbytes]), _file(source, keyframe)
        starts = range(series.dataoffset, end, keyframe.nbytes)
        return [Plane(file, keyframe, np.array([start]), lengths, None, True) for start in starts]
    planes = [None if page is None else _plane(source, page) for page in series]
    if len(planes) * keyframe.size != series.size:
        raise ValueError(f"it has {len(planes)} pages for the shape {series.shape}")
    if None in planes:
        _check_files(source)
    return planes


def _open(location: Location, stack: ExitStack, **options: Any) -> Any:
    file = location.path if location.is_local else stack.enter_context(location.open())
    return stack.enter_context(tifffile.TiffFile(file, name=location.name, **options))


def _ome_document(xml: str | None) -> OmeDocument | None:
    try:
        return OmeDocument(xml) if xml else None
    except SyntaxError:  # tifffile complains of it, and reads the pages without it
        return None


def _file(source: OpenTiff, page: Any) -> Location:
    is_here = page.parent is source.tiff
    return source.location if is_here else parse_location(page.parent.filehandle.path)


def _plane(source: OpenTiff, page: Any) -> Plane:
    keyframe = page.keyframe
    offsets, lengths = np.array(page.dataoffsets, "i8"), np.array(page.databytecounts, "i8")
    if len(offsets) != len(lengths) or len(offsets) < math.prod(keyframe.chunked):
        raise ValueError(f"it has {len(offsets)} strips or tiles for a page of {keyframe.shape}")
    is_whole = offsets[0] > 0 and (np.diff(offsets) == lengths[:-1]).all()
    is_raw = bool(keyframe.is_final and is_whole)
    _check_end(offsets[0] + keyframe.nbytes if is_raw else (offsets + lengths).max(), page)
    _ = keyframe.decode  # made now, while the file is open
    return Plane(_file(source, page), keyframe, offsets, lengths, page.jpegtables, is_raw)


def _check_end(end: int, page: Any) -> None:
    handle = page.parent.filehandle
    if end > handle.size:
        raise ValueError(f"pixels run to byte {end} of {handle.name}, which has {handle.size}")


def _check_chain(tiff: Any, series: Any) -> None:
    """tifffile stops at a broken link between pages, and would give the stack up to there."""
    if series.kind not in _STRICT_KINDS:
        return
    declared = (tiff.imagej_metadata or {}).get("images", 1) * series.keyframe.nbytes
    if series.kind in ("generic", "uniform") and tiff.pages.first.is_final:
        _check_end(declared, series.keyframe)
    if series.dataoffset is None or series.kind in ("generic", "uniform"):
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        link = tiff.filehandle.read(tiff.tiff.offsetsize)
        if any(link):
            raise ValueError(f"the link after page {len(tiff.pages)} leads to no page")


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
                _check_chain(tiff, tifffile.TiffPageSeries([tiff.pages.first], kind="generic"))


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    messages: list[str] = []
    thread = threading.get_ident()

    def capture(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(capture)
    try:
        yield messages
    finally:
        logger.removeFilter(capture)
