"""Plan and write a NIfTI file."""

from __future__ import annotations

import io
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mgtiles.arrays.raster import Raster, Rearranged, rearrange
from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.formats import gzip_stream
from mgtiles.io.formats.geometry import in_unit, stored_axes
from mgtiles.io.formats.nifti.source import DESCRIPTION, RECORD_PREFIX, UNITS, NiftiSource
from mgtiles.io.metadata_notes import EVERYTHING
from mgtiles.io.model import Image, Request, SelectedSource, Target
from mgtiles.io.output.chunks import default_chunks
from mgtiles.io.output.single_file import SingleFileTarget, only_image

_CODES = {unit: code for code, unit in UNITS.items()}
_LONGEST_IN_VERSION_1 = 2**15 - 1


def plan_target(request: Request) -> Target:
    image, dtype = only_image(request), request.dtypes[0]
    axes = stored_axes(image, request.axes[0])
    source, name, shape = request.source, request.location.name, image.pixels.shape
    if dtype.name == "float16" or (dtype.kind == "f" and dtype.itemsize > 8):
        raise UnsupportedError(f"{name} cannot hold {dtype}: choose dtype float32")
    whole = source.whole if isinstance(source, SelectedSource) else source
    is_colour = "S" in axes and shape[axes.index("S")] in (3, 4) and dtype == np.uint8
    kept: Collection[str] = EVERYTHING - {"nodata"}
    order: tuple[int | None, ...] = tuple(range(len(shape)))
    if isinstance(whole, NiftiSource) and ("S" not in (image.axes or "") or is_colour):
        header, is_colour = whole.header.copy(), bool(whole.header.get_data_dtype().names)
        if isinstance(source, SelectedSource):
            _cut(header, source.indices[0][: len(shape) - is_colour][::-1])
    else:
        order = _order(axes, shape, name, is_colour=is_colour)
        header, kept = _new_header(image, rearrange(shape, order)[: len(order) - is_colour][::-1])
        kept |= {"alpha"} if is_colour else set()
    header.set_data_dtype("RGBA"[: shape[order[-1] or 0]] if is_colour else dtype)
    stored = dtype.newbyteorder(header.endianness)
    writer = _Writer(header, order, stored, name.lower().endswith(".gz"))
    unit = default_chunks(shape, request.axes[0])
    return SingleFileTarget("write-nifti", writer, (shape,), dtype, unit, kept=kept)


def _order(
    axes: str, shape: Sequence[int], name: str, *, is_colour: bool
) -> tuple[int | None, ...]:
    """Return the image's axis for each of the file's, slowest first: None where it has none."""
    places = {letter: axis for axis, letter in enumerate(axes) if letter in "XYZTC"}
    free = [letter for letter in "ZTCQI" if letter not in places]
    for axis in reversed(range(len(axes))):
        is_placed = axis in places.values() or (is_colour and axes[axis] == "S")
        if not is_placed and shape[axis] > 1:
            if not free:
                raise UnsupportedError(f"{name} cannot hold the axes {axes}: write to a .zarr")
            letter = "C" if axes[axis] == "S" and "C" in free else free[0]
            free.remove(letter)
            places[letter] = axis
    order = [places.get(letter) for letter in "XYZTCQI"]
    while len(order) > 2 and (order[-1] is None or (len(order) > 3 and shape[order[-1]] == 1)):
        order.pop()
    return (*order[::-1], *([axes.index("S")] if is_colour else []))


def _new_header(image: Image, shape: Sequence[int]) -> tuple[Any, set[str]]:
    """Return the header for an image of another format, and what it keeps of the metadata."""
    nibabel, metadata = require("nibabel", extra="nifti"), image.metadata
    fits = max(shape) <= _LONGEST_IN_VERSION_1
    header = nibabel.Nifti1Header() if fits else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    header.set_slope_inter(image.unit, metadata.offset)
    size, own = metadata.spacing.get("X", (1.0, ""))
    if own:
        is_small = in_unit(metadata, "millimeter").get("X", (1.0,))[0] < 0.01
        unit = "micrometer" if is_small and own != "millimeter" else "millimeter"
        lengths = in_unit(metadata, unit)
    else:
        bare = {a: step for a, (step, unit) in metadata.spacing.items() if not unit}
        unit, lengths = "", {a: (bare.get(a, 1.0), metadata.origin.get(a, 0.0)) for a in "XYZ"}
    sizes, origin = zip(*(lengths.get(letter, (1.0, 0.0)) for letter in "XYZ"), strict=True)
    affine = np.diag([*sizes, 1.0])
    affine[:3, 3] = origin
    if metadata.affine:
        affine = np.array(metadata.affine)
        affine[:3] *= sizes[0] / size
    header.set_sform(affine, code="aligned")
    header["pixdim"][1:4] = sizes
    kept = {f"{field}.{letter}" for field in ("spacing", "origin") for letter in lengths}
    step, time = metadata.spacing.get("T", (1.0, ""))
    if not time or time in _CODES:
        header["pixdim"][4], header["toffset"] = step, metadata.origin.get("T", 0.0)
        kept |= {"spacing.T", "origin.T"}
    header.set_xyzt_units(_CODES.get(unit), _CODES.get(time))
    header["descrip"] = metadata.headers.get(DESCRIPTION, "").encode("latin-1", "replace")
    return header, kept | {"affine", "packing", f"headers.{DESCRIPTION}"}


def _cut(header: Any, indices: Sequence[Any]) -> None:
    """Make `header` describe these positions along its axes."""
    taken = [*indices, range(1), range(1)]
    to_source = np.diag([*(kept.step for kept in taken[:3]), 1.0])
    to_source[:3, 3] = [kept.start for kept in taken[:3]]
    (sform, sform_code), (qform, qform_code) = header.get_sform(True), header.get_qform(True)
    sizes = header["pixdim"].copy()
    if tuple(map(len, indices[:3])) != header.get_data_shape()[:3]:
        header["slice_code"] = header["slice_start"] = header["slice_end"] = 0
    header.set_data_shape(tuple(map(len, indices)))
    if sform_code:
        header.set_sform(sform @ to_source, sform_code)
    if qform_code:
        header.set_qform(qform @ to_source, qform_code)
    header["toffset"] += sizes[4] * taken[3].start
    header["pixdim"][1:5] = sizes[1:5] * [kept.step for kept in taken[:4]]


@dataclass(frozen=True)
class _Writer:
    header: Any
    order: tuple[int | None, ...]
    dtype: np.dtype[Any]
    gzipped: bool

    def __call__(self, file: IO[bytes], levels: Sequence[Raster], record: str) -> None:
        from nibabel.nifti1 import Nifti1Extension

        header, stored = self.header.copy(), io.BytesIO()
        header.extensions.append(Nifti1Extension("comment", RECORD_PREFIX + record.encode()))
        header.set_data_offset(header.single_vox_offset + header.extensions.get_sizeondisk())
        header.write_to(stored)
        slabs = gzip_stream.slabs(Rearranged(levels[0], self.order), self.dtype)
        gzip_stream.write(file, stored.getvalue(), slabs, gzipped=self.gzipped)
