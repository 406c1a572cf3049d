"""Write a PNG. libpng encodes the pixels, since Pillow cannot write 16-bit colour."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import IO

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngInfo, putchunk

from mgtiles.io.formats.png_jpeg.metadata import GAMMA, RECORD_KEY, text_chunks
from mgtiles.io.formats.png_jpeg.target import Picture, PictureFormat, plan_picture
from mgtiles.io.formats.resolution import density
from mgtiles.io.model import Request, Target

_HEADER_BYTES = 33  # the signature and IHDR


def plan_target(request: Request) -> Target:
    samples = {None: (1, 2, 3, 4), "MINISWHITE": (1,)}
    return plan_picture(
        request, PictureFormat("PNG", ("uint8", "uint16"), samples, 10**6, _save, _keeps)
    )


def _keeps(picture: Picture) -> set[str]:
    kept = {f"headers.text {key!r}" for key in text_chunks(picture.info)}
    kept |= {f"extras.{GAMMA}"} if picture.info else set()
    kept |= {"spacing.Y", "spacing.X"} if _per_meter(picture) else set()
    return kept if picture.transparent_grey is None else kept | {"nodata"}


def _per_meter(picture: Picture) -> tuple[int, ...]:
    """Pixels per meter along X and Y, if whole numbers can give them to one part in a hundred."""
    exact = density(picture.metadata.spacing, "meter") or (0, 0)
    return tuple(map(round, exact)) if min(exact) >= 50 else ()


def _save(file: IO[bytes], values: np.ndarray, picture: Picture, record: str) -> None:
    encoded = memoryview(imagecodecs.png_encode(values, level=2))
    file.write(encoded[:_HEADER_BYTES])
    for name, body in _chunks(picture, record):
        putchunk(file, name, body)
    file.write(encoded[_HEADER_BYTES:])


def _chunks(picture: Picture, record: str) -> Iterator[tuple[bytes, bytes]]:
    info, metadata = picture.info, picture.metadata
    if metadata.icc_profile:
        yield b"iCCP", b"ICC Profile\0\0" + zlib.compress(metadata.icc_profile)
    elif "srgb" in info:
        yield b"sRGB", bytes([info["srgb"]])
    if "gamma" in info:
        yield b"gAMA", struct.pack(">I", round(info["gamma"] * 1e5))
    if "chromaticity" in info:
        yield b"cHRM", struct.pack(">8I", *(round(n * 1e5) for n in info["chromaticity"]))
    if per_meter := _per_meter(picture):
        yield b"pHYs", struct.pack(">IIB", *per_meter, 1)
    if picture.transparent_grey is not None:
        yield b"tRNS", struct.pack(">H", picture.transparent_grey)
    if picture.exif:
        yield b"eXIf", picture.exif.removeprefix(b"Exif\0\0")
    text = PngInfo()
    for key, value in text_chunks(info).items():
        text.add_text(key, value)
    text.add_text(RECORD_KEY, record)
    yield from ((name, body) for name, body, _ in text.chunks)
