"""Open a PNG or JPEG file. Its pixels are turned upright, so no format can lose the orientation."""

from __future__ import annotations

import io
import json
import threading
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from PIL import JpegImagePlugin, PngImagePlugin
from PIL.Image import Exif

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import check_size, damaged, decoding
from mgtiles.io.formats.georeferencing.sidecars import read_sidecars
from mgtiles.io.formats.png_jpeg.metadata import RECORD_KEY, read_metadata, with_mask, with_sidecars
from mgtiles.io.metadata.masks import MaskedByValues
from mgtiles.io.metadata.reading import corrected_parts
from mgtiles.io.model import Image, Source
from mgtiles.io.storage.location import Location

COMMENT_PREFIX = b"mgtiles\0"  # starts each JPEG comment that holds a piece of the record
ORIENTATION = 274
_GDAL_MASK = "mask"  # in place of a mode: the flags that GDAL appends to a JPEG
_SAMPLES = {"1": 1, "L": 1, "I;16": 1, "LA": 2, "RGB": 3, "RGBA": 4, "CMYK": 4}


@dataclass(frozen=True, kw_only=True)
class PictureSource(Source):
    info: Mapping[Any, Any] = field(compare=False, repr=False)  # Pillow's: text, gamma and so on
    exif: bytes = field(repr=False)  # without the orientation
    parts: tuple[Location, ...]

    def files(self) -> Sequence[Location]:
        return self.parts


@dataclass(frozen=True)
class PictureRaster:
    """Decoded at the first read, and kept until it is pickled or dropped."""

    location: Location
    shape: Shape
    dtype: np.dtype[Any]
    mode: str
    orientation: int
    _decoded: list[np.ndarray] = field(default_factory=list, compare=False, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location, self.shape, self.dtype, self.mode, self.orientation)

    @property
    def chunks(self) -> Shape:
        return self.shape

    def read(self, box: Box) -> np.ndarray:
        with self._lock:
            if not self._decoded:
                with decoding(self.location):
                    values = _upright(self._decode(), self.orientation)
                if (values.shape, values.dtype) != (self.shape, self.dtype):
                    raise damaged(self.location, "it is not what its header was when opened")
                self._decoded.append(values)
        return self._decoded[0][box]

    def _decode(self) -> np.ndarray:
        data = self.location.read_bytes()
        if self.mode == _GDAL_MASK:
            return _appended_mask(data, _picture(data).size)
        _picture(data).verify()  # Pillow's decoder does not look at a PNG's checksums
        if self.dtype.itemsize == 2 and self.mode != "I;16":  # Pillow would drop the low byte
            import imagecodecs

            return imagecodecs.png_decode(data)
        picture = _picture(data)
        if self.mode == "1":  # Pillow's true is the byte 255
            return np.asarray(picture.convert("L")) > 0
        return np.asarray(picture if picture.mode == self.mode else picture.convert(self.mode))


def open_source(location: Location) -> PictureSource:
    data = location.read_bytes()
    with decoding(location):
        picture = _picture(data)
        mode, dtype = _mode(picture, location)
        shape = (picture.height, picture.width, _SAMPLES[mode])[: 2 + (_SAMPLES[mode] > 1)]
        check_size(location, shape, shape, dtype)
        key = _transparent(picture)
        exif = _exif(picture, data)
    notes: list[str] = []
    orientation = exif.pop(ORIENTATION, 1)
    orientation = orientation if orientation in range(1, 9) else 1
    if orientation > 4:
        shape = (shape[1], shape[0], *shape[2:])
    if orientation != 1:
        notes.append("turned upright, as its EXIF orientation asks")
    raster = PictureRaster(location, shape, dtype, mode, orientation)
    image = Image(
        raster,
        axes="YXC" if mode == "CMYK" else "YXS"[: len(shape)],
        alpha=(shape[2] - 1,) if mode.endswith("A") else (),
        nodata=(key,) if len(shape) == 2 and key is not None else (),
        metadata=read_metadata(picture, exif, is_turned=orientation > 4, notes=notes),
    )
    sidecars = read_sidecars(location, None, notes)
    image = with_sidecars(image, sidecars, is_upright=orientation == 1, notes=notes)
    if image.alpha and (key is not None or image.metadata.georeferencing):
        # Alpha marks where there is no data on a map, and where a colour was made transparent.
        clear = (*[None] * image.alpha[0], 0)
        image = replace(image, pixels=MaskedByValues(image.pixels, 2, clear))
    if picture.format == "JPEG" and _mask_start(data):
        flags = PictureRaster(location, shape[:2], np.dtype(bool), _GDAL_MASK, orientation)
        image = with_mask(image, Rearranged(flags, (0, 1, None)))
    parts = corrected_parts([location], sidecars.mask, was_misread=image.pixels is not raster)
    return PictureSource(
        location, (image,), tuple(notes), info=picture.info, exif=_exif_bytes(exif), parts=parts
    )


def read_record(location: Location) -> Any:
    with decoding(location):
        picture = _picture(location.read_bytes())
        comments = [body for name, body in getattr(picture, "applist", ()) if name == "COM"]
        pieces = [
            body.removeprefix(COMMENT_PREFIX)
            for body in comments
            if body.startswith(COMMENT_PREFIX)
        ]
        return json.loads(picture.info.get(RECORD_KEY) or b"".join(pieces) or "null")


def _picture(data: bytes) -> Any:
    # Not PIL.Image.open, whose limit on size is a global setting and far below ours.
    is_png = data.startswith(b"\x89PNG")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of flaws in the EXIF data
        kind = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
        return kind(io.BytesIO(data))


def _mode(picture: Any, location: Location) -> tuple[str, np.dtype[Any]]:
    """The samples that the picture will be read as."""
    if getattr(picture, "n_frames", 1) > 1:
        raise UnsupportedError(f"{location} is an animation: save its frames as a TIFF stack first")
    stored = picture.tile[0].args if picture.format == "PNG" else ""
    mode = "LA" if stored.startswith("LA") else "RGB" if picture.mode == "P" else picture.mode
    if mode == "RGB" and "transparency" in picture.info:
        mode = "RGBA"
    return mode, np.dtype(bool if mode == "1" else np.uint16 if ";16" in stored else np.uint8)


def _transparent(picture: Any) -> Any:
    """The transparent colour or None. A grey is scaled to 8 bits, as Pillow scales the pixels."""
    key = picture.info.get("transparency")
    scale = {"L;2": 85, "L;4": 17}.get(picture.tile[0].args)
    return key * scale if scale and key else key


def _mask_start(data: bytes) -> int:
    """Where GDAL's mask begins after the end of a JPEG, which the last four bytes give; or 0."""
    start = int.from_bytes(data[-4:], "little")
    is_mask = start < len(data) - 4 and data[start - 2 : start + 1] == b"\xff\xd9\x78"
    return start if is_mask else 0


def _appended_mask(data: bytes, size: tuple[int, int]) -> np.ndarray:
    columns, rows = size
    packed = zlib.decompressobj().decompress(data[_mask_start(data) : -4], rows * columns // 8 + 1)
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
    return bits[: rows * columns].reshape(rows, columns).view(bool)


def _exif(picture: Any, data: bytes) -> Exif:
    # Pillow decodes a whole PNG to look for EXIF after the pixels, so ask only if there is some.
    marks = (b"eXIf", b"Raw profile type exif", b"tiff:Orientation")
    if picture.format == "PNG" and not any(mark in data for mark in marks):
        return Exif()
    return picture.getexif()


def _exif_bytes(exif: Exif) -> bytes:
    try:
        return exif.tobytes() if exif else b""
    except Exception:  # cameras write tags that Pillow can read and not write
        return b""


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    if orientation > 4:
        values = values.swapaxes(0, 1)
    rows = -1 if orientation in (3, 4, 7, 8) else 1
    columns = -1 if orientation in (2, 3, 6, 7) else 1
    return values[::rows, ::columns]
