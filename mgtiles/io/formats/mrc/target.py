"""Plan and write an MRC file."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.formats import gzip_stream
from mgtiles.io.formats.geometry import in_unit, stored_axes
from mgtiles.io.formats.mrc.source import LABELS, RECORD_PREFIX, VOLUME_STACKS, MrcSource, parsed
from mgtiles.io.metadata_notes import EVERYTHING
from mgtiles.io.model import Image, Request, Target
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.output.single_file import SingleFileTarget, only_image, refuse_packed

_LINE_BYTES = 80  # of a label, and of a symmetry record in the extended header
_VERSION = 20141


def plan_target(request: Request) -> Target:
    image, dtype = only_image(request), request.dtypes[0]
    axes = stored_axes(image, request.axes[0])
    source, name, shape = request.source, request.location.name, image.pixels.shape
    refuse_packed(image, request.location)
    try:
        mode = require("mrcfile.utils", extra="mrc").mode_from_dtype(dtype)
    except ValueError:
        raise UnsupportedError(
            f"{name} cannot hold {dtype}: choose dtype float32, int16 or uint16"
        ) from None
    kept: Collection[str] = EVERYTHING - {"nodata"}
    if isinstance(source, MrcSource):
        header, extension = parsed(source.header), source.extension
        order: tuple[int, ...] = tuple(range(len(shape)))
    else:
        stack = [a for a, letter in enumerate(axes) if letter not in "YX" and shape[a] > 1]
        stack.sort(key=lambda axis: axes[axis] == "Z")
        if len(stack) > 2 or any(axes[axis] == "S" for axis in stack):
            raise UnsupportedError(
                f"{name} cannot hold the axes {axes}, only grey images, volumes and stacks of "
                "them: take a part with select, or write to a .zarr"
            )
        order, extension = (*stack, axes.index("Y"), axes.index("X")), b""
        header, kept = _new_header(image, axes, order)
    if not isinstance(source, MrcSource) or dtype.name != image.pixels.dtype.name:
        header.mode = mode  # which holds uint8 as uint16, since the standard's bytes are signed
        dtype = np.dtype(np.uint16) if dtype == np.uint8 else dtype
    if not header.nsymbt:
        header.exttyp = b"MRCO"
    stored = dtype.newbyteorder(header.mode.dtype.byteorder)
    writer = _Writer(header.tobytes(), extension, order, stored, name.lower().endswith(".gz"))
    unit = default_chunks(shape, request.axes[0])
    return SingleFileTarget("write-mrc", writer, (shape,), request.dtypes[0], unit, kept=kept)


def _new_header(image: Image, axes: str, order: Sequence[int]) -> tuple[Any, set[str]]:
    """Return the header for an image of another format, and what it keeps of the metadata."""
    *stack, rows, columns = (image.pixels.shape[axis] for axis in order)
    is_volume = bool(stack) and axes[order[-3]] == "Z"
    header = parsed(bytes(1024))
    header.nx, header.ny, header.nz = columns, rows, math.prod(stack)
    counts = columns, rows, stack[-1] if is_volume or len(stack) == 2 else 1
    header.mx, header.my, header.mz = counts
    header.ispg = VOLUME_STACKS[0] if len(stack) == 2 else int(is_volume)
    header.mapc, header.mapr, header.maps, header.cellb = 1, 2, 3, (90, 90, 90)
    header.map, header.machst, header.nversion = b"MAP ", (0x44, 0x44, 0, 0), _VERSION
    lengths = in_unit(image.metadata, "angstrom")
    sizes, origin = zip(*(lengths.get(letter, (0.0, 0.0)) for letter in "XYZ"), strict=True)
    header.cella, header.origin = tuple(np.multiply(sizes, counts)), origin
    lines = [line for line in image.metadata.headers.get(LABELS, "").splitlines() if line][:10]
    header.nlabl = len(lines)
    header.label[: len(lines)] = [line.encode("latin-1", "replace") for line in lines]
    kept = {f"{field}.{letter}" for field in ("spacing", "origin") for letter in lengths}
    return header, kept | {f"headers.{LABELS}"}


@dataclass(frozen=True)
class _Writer:
    header: bytes
    extension: bytes
    order: tuple[int, ...]
    dtype: np.dtype[Any]
    gzipped: bool

    def __call__(self, file: IO[bytes], levels: Sequence[Raster], record: str) -> None:
        pixels, header = Rearranged(levels[0], self.order), parsed(self.header)
        ours = RECORD_PREFIX + record.encode()
        extension = self.extension + ours + b" " * (-len(ours) % _LINE_BYTES)
        header.nsymbt = len(extension)
        header.dmin, header.dmax, header.dmean, header.rms = _statistics(pixels)
        slabs = gzip_stream.slabs(pixels, self.dtype)
        gzip_stream.write(file, header.tobytes() + extension, slabs, gzipped=self.gzipped)


def _statistics(pixels: Raster) -> tuple[float, float, float, float]:
    """Return the least, greatest and mean finite value, and the deviation, as viewers need them."""
    low, high, count, total, squares, centre = math.inf, -math.inf, 0, 0.0, 0.0, None
    for slab in gzip_stream.slabs(pixels, pixels.dtype) if pixels.dtype.kind != "c" else ():
        for part in np.array_split(slab, -(-len(slab) // 2**16)):  # which stays in the cache
            values = part[np.isfinite(part)] if part.dtype.kind == "f" else part
            if len(values):
                centre = float(values.mean(dtype=float)) if centre is None else centre
                low, high = min(low, float(values.min())), max(high, float(values.max()))
                rest = np.subtract(values, centre, dtype=float)
                count, total = count + len(rest), total + rest.sum()
                squares += np.einsum("i,i", rest, rest)
    if centre is None:
        return 0, -1, -2, -1  # the standard's way to say "unknown"
    return (
        low,
        high,
        centre + total / count,
        math.sqrt(max(squares / count - (total / count) ** 2, 0)),
    )
