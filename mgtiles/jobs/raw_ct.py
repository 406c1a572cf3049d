"""Check a CT scan's parts against each other, select from them, and pose its problem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles import validation
from mgtiles.arrays.raster import MemoryRaster, Raster, Rearranged
from mgtiles.arrays.selection import Indices, SelectedRaster, resolve
from mgtiles.errors import InputError, InputTypeError
from mgtiles.io.formats.tomography import Scan
from mgtiles.io.model import Metadata
from mgtiles.reconstruction.ct import checks
from mgtiles.reconstruction.ct.counts import Frames
from mgtiles.reconstruction.ct.problem import MAX_CYCLES, TOL, CtProblem
from mgtiles.reconstruction.operation import Reconstruction
from mgtiles.reconstruction.schedule import solver_options
from mgtiles.reconstruction.slices import SMALLEST_SIDE
from mgtiles.settings import ReconstructionSettings

VIEW, ROW, BIN = ("view", "angle", "theta"), ("row", "Z", "Y"), ("detector", "X", "column")


def ct_operation(
    scan: Scan,
    settings: ReconstructionSettings,
    selection: validation.Selection | None = None,
    *,
    center: Any = None,
    nonnegative: Any = True,
    suppress_rings: Any = None,
    size: Any = None,
) -> tuple[Reconstruction, list[SelectedRaster]]:
    """Return the operation, and the parts to join along axis 0 as its data."""
    shape = tuple(map(int, scan.projections.shape))
    if scan.darks is not None and scan.flats is None:
        raise InputError("darks need flats: give the frames of the open beam too, or its value")
    angles = checks.checked_angles(shape, scan.angles)
    kept = resolve(selection, shape, (VIEW, ROW, BIN) if len(shape) == 3 else (VIEW, BIN))
    parts = [SelectedRaster(scan.projections, kept)]
    for name, given in (("flats", scan.flats), ("darks", scan.darks)):
        parts += [] if given is None else [_selected_frames(name, given, shape, kept)]
    shape, is_raw = parts[0].shape, scan.flats is not None
    checks.refuse_small(shape)
    if suppress_rings is None:
        suppress_rings = is_raw
    problem = CtProblem(
        shape,
        angles[kept[0]],
        angles_given=scan.angles is not None,
        center=checks.checked_center("auto" if center is None and is_raw else center, shape[-1]),
        nonnegative=validation.flag("nonnegative", nonnegative),
        options=solver_options(settings, TOL, MAX_CYCLES),
        frames=_frames(scan, kept, parts[1].shape[0]) if is_raw else None,
        suppress_rings=validation.flag("suppress_rings", suppress_rings),
        size=None if size is None else validation.whole("size", size, SMALLEST_SIDE, 4 * shape[-1]),
    )
    operation = Reconstruction("ct", problem, settings.sigma)
    return replace(operation, metadata=_metadata(scan.pixel_size, kept)), parts


def constant_frame(value: float) -> Raster:
    """Return what stands for flats or darks that are given as one number."""
    return MemoryRaster(np.array(value, np.float32))


def _selected_frames(
    name: str, frames: Raster, shape: tuple[int, ...], kept: Indices
) -> SelectedRaster:
    """Return flats or darks as (frame, ...), cut like the projections. A number is not cut."""
    if frames.dtype.kind not in "iuf":
        raise InputTypeError(f"{name} must hold real numbers, not {frames.dtype}")
    if not frames.shape:
        return SelectedRaster(Rearranged(frames, (None,) * len(shape)), (range(1),) * len(shape))
    if frames.shape == shape[1:]:
        frames = Rearranged(frames, (None, *range(len(frames.shape))))
    if frames.shape[1:] != shape[1:] or not frames.shape[0]:
        raise InputError(
            f"{name} of shape {frames.shape} do not fit projections of {shape}: give one frame "
            f"of shape {shape[1:]}, or several along a first axis"
        )
    return SelectedRaster(frames, (range(frames.shape[0]), *kept[1:]))


def _frames(scan: Scan, kept: Indices, flats: int) -> Frames:
    views, flat_times = scan.times or (np.arange(scan.projections.shape[0]), np.full(flats, -1))
    return Frames(views[kept[0]], flat_times)


def _metadata(pixel_size: float | None, kept: Indices) -> Metadata:
    if pixel_size is None:
        return Metadata()
    steps = [positions.step if isinstance(positions, range) else 1 for positions in kept]
    sizes = {"Y": steps[-1], "X": steps[-1]} | ({"Z": steps[1]} if len(kept) == 3 else {})
    return Metadata({axis: (pixel_size * step, "micrometer") for axis, step in sizes.items()})
