"""Write a JPEG, at a quality that adds little noise of its own."""

from __future__ import annotations

import io
import struct
from typing import IO

import numpy as np
import PIL.Image

from mgtiles.io.formats.png_jpeg.source import COMMENT_PREFIX
from mgtiles.io.formats.png_jpeg.target import Picture, PictureFormat, plan_picture
from mgtiles.io.formats.resolution import density
from mgtiles.io.model import Request, Target

_SEGMENT_BYTES = 65000


def plan_target(request: Request) -> Target:
    samples = {None: (1, 3), "MINISWHITE": (1,), "SEPARATED": (4,)}
    return plan_picture(request, PictureFormat("JPEG", ("uint8",), samples, 65500, _save, _keeps))


def _keeps(picture: Picture) -> set[str]:
    return {"spacing.Y", "spacing.X"} if any(_per_inch(picture)) else set()


def _per_inch(picture: Picture) -> tuple[float, float]:
    """Pixels per inch along X and Y, or zeros if 16 bits cannot give them."""
    dpi = density(picture.metadata.spacing, "inch")
    return dpi if dpi and min(dpi) >= 10 and max(dpi) < 2**16 - 1 else (0, 0)


def _save(file: IO[bytes], values: np.ndarray, picture: Picture, record: str) -> None:
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[values.shape[2] if values.ndim == 3 else 1]
    bodies = (
        COMMENT_PREFIX + record[start : start + _SEGMENT_BYTES].encode()
        for start in range(0, len(record), _SEGMENT_BYTES)
    )
    encoded = io.BytesIO()  # given a real file, Pillow reports a full disk as an encoder error
    PIL.Image.frombuffer(mode, values.shape[1::-1], values, "raw", mode, 0, 1).save(
        encoded,
        "JPEG",
        quality=95,
        subsampling=0,
        exif=picture.exif,
        icc_profile=picture.metadata.icc_profile,
        dpi=_per_inch(picture),
        extra=b"".join(b"\xff\xfe" + struct.pack(">H", len(body) + 2) + body for body in bodies),
    )
    file.write(encoded.getbuffer())
