"""Write a PNG. libpng encodes the pixels, since Pillow cannot write 16-bit colour."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import IO

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngInfo, putchunk

from mgtiles.io.formats.png_jpeg.source import RECORD_KEY
from mgtiles.io.formats.png_jpeg.target import Picture, PictureFormat, plan_picture
from mgtiles.io.formats.resolution import density
from mgtiles.io.model import Request, Target
from mgtiles.io.output.dtype_checks import holds

_HEADER_BYTES = 33  # the signature and IHDR
_NOT_COPIED = (RECORD_KEY, "XML:com.adobe.xmp", "Raw profile type exif")  # these hold orientations


def plan_target(request: Request) -> Target:
    samples = {None: (1, 2, 3, 4), "MINISWHITE": (1,)}
    return plan_picture(request, PictureFormat("PNG", ("uint8", "uint16"), samples, 10**6, _save))


def _save(file: IO[bytes], values: np.ndarray, picture: Picture, record: str) -> None:
    encoded = memoryview(imagecodecs.png_encode(values, level=2))
    file.write(encoded[:_HEADER_BYTES])
    for name, body in _chunks(values, picture, record):
        putchunk(file, name, body)
    file.write(encoded[_HEADER_BYTES:])


def _chunks(values: np.ndarray, picture: Picture, record: str) -> Iterator[tuple[bytes, bytes]]:
    info, metadata = picture.info, picture.metadata
    if metadata.icc_profile:
        yield b"iCCP", b"ICC Profile\0\0" + zlib.compress(metadata.icc_profile)
    elif "srgb" in info:
        yield b"sRGB", bytes([info["srgb"]])
    if "gamma" in info:
        yield b"gAMA", struct.pack(">I", round(info["gamma"] * 1e5))
    if "chromaticity" in info:
        yield b"cHRM", struct.pack(">8I", *(round(n * 1e5) for n in info["chromaticity"]))
    if per_meter := density(metadata.spacing, "meter"):
        yield b"pHYs", struct.pack(">IIB", *map(round, per_meter), 1)
    if values.ndim == 2 and picture.nodata and holds(values.dtype, picture.nodata[0]):
        yield b"tRNS", struct.pack(">H", int(picture.nodata[0]))
    if picture.exif:
        yield b"eXIf", picture.exif.removeprefix(b"Exif\0\0")
    text = PngInfo()
    for key, value in info.items():
        if isinstance(value, str) and key not in _NOT_COPIED:
            text.add_text(key, value)
    text.add_text(RECORD_KEY, record)
    yield from ((name, body) for name, body, _ in text.chunks)
