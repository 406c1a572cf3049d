"""Open a TIFF file with tifffile, together with the other files of its set."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import tifffile

from mgtiles.io.damage import decoding
from mgtiles.io.formats.ome_xml import MOST_PLANES, OmeDocument
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.parse import parse_location


@dataclass(frozen=True)
class OpenTiff:
    tiff: Any
    location: Location  # of `tiff`, which holds the metadata
    ome: OmeDocument | None
    files: tuple[Location, ...]  # the one that was named, then all that its metadata draws on
    complaints: list[str]  # what tifffile has logged
    _parts: dict[int, tuple[Location, str | None]] = field(default_factory=dict)

    def file_of(self, page: Any) -> tuple[Location, str | None]:
        """The file that holds `page`, and its stamp if it is local."""
        if id(page.parent) not in self._parts:
            is_here = page.parent is self.tiff
            file = self.location if is_here else parse_location(page.parent.filehandle.path)
            self._parts[id(page.parent)] = file, file.stamp() if file.is_local else None
        return self._parts[id(page.parent)]


@contextmanager
def opened(location: Location) -> Iterator[OpenTiff]:
    """The file, or the whole set if it is one part of a multi-file OME-TIFF."""
    with ExitStack() as stack:
        complaints = stack.enter_context(captured_log())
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
                xml = holder.read_bytes().decode("utf-8-sig").strip()
                tiff = _open(location, stack, omexml=xml)
            else:
                tiff, main = _open(holder, stack), holder
            ome = _ome_document(tiff.ome_metadata)
        if tiff.is_mmstack:
            _check_index(tiff.micromanager_metadata)
        if ome:
            files += [location.parent / name for name in ome.other_files]
            if not tiff.is_mmstack:  # which has an index of its own
                ome.check_sizes()
            if fixed := ome.linked_by_name(main.name):
                tiff, ome = _open(main, stack, omexml=fixed), OmeDocument(fixed)
        yield OpenTiff(tiff, main, ome, tuple(dict.fromkeys(files)), complaints)


@contextmanager
def captured_log() -> Iterator[list[str]]:
    """Collect what tifffile logs in this thread, instead of printing it."""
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


def _open(location: Location, stack: ExitStack, **options: Any) -> Any:
    file = location.path if location.is_local else stack.enter_context(location.open())
    return stack.enter_context(tifffile.TiffFile(file, name=location.name, **options))


def _check_index(micromanager: Any) -> None:
    """Raise ValueError if Micro-Manager's index or summary implies more planes than any has."""
    last = micromanager["IndexMap"][:, :4].max(axis=0, initial=0).tolist()
    keys, summary = ("Channels", "Slices", "Frames", "Positions"), micromanager.get("Summary", {})
    count = math.prod(
        max(n + 1, int(summary.get(key, 1))) for n, key in zip(last, keys, strict=True)
    )
    if count > MOST_PLANES:
        raise ValueError(f"its Micro-Manager header declares {count:,} planes")


def _ome_document(xml: str | None) -> OmeDocument | None:
    try:
        return OmeDocument(xml) if xml else None
    except SyntaxError:  # tifffile complains of it, and reads the pages without it
        return None
