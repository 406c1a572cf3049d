"""Check k-space, its mask and its maps against each other, select from them, and pose a problem."""

from __future__ import annotations

from typing import Any

from mgtiles import validation
from mgtiles.arrays.axes import unnamed_axes
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.arrays.selection import Indices, SelectedRaster, resolve, take
from mgtiles.errors import InputError, InputTypeError
from mgtiles.reconstruction.mri import checks
from mgtiles.reconstruction.mri.problem import MAX_CYCLES, TOL, CoilProblem, MriProblem
from mgtiles.reconstruction.operation import Reconstruction
from mgtiles.reconstruction.schedule import solver_options
from mgtiles.settings import ReconstructionSettings


def mri_operation(
    kspace: Raster,
    settings: ReconstructionSettings,
    selection: validation.Selection | None = None,
    *,
    mask: Any = None,
    coil_axis: Any = None,
    maps: Raster | None = None,
    magnitude: bool = False,
) -> tuple[Reconstruction, list[SelectedRaster]]:
    """Return the operation, and the parts to join along the coil axis as its data."""
    shape = tuple(map(int, kspace.shape))
    if coil_axis is None:
        if maps is not None:
            raise InputError("maps need coil_axis: give the position of the coils in k-space")
        checks.checked_shape(shape)
        mask = None if mask is None else checks.checked_mask(mask, shape)
    else:
        coil_axis = checks.checked_coil_axis(validation.whole("coil_axis", coil_axis), shape)
        mask = None if mask is None else checks.checked_coil_mask(mask, shape, coil_axis)
        checks.refuse_real(kspace.dtype)
    kept = _selected(selection, shape, coil_axis)
    parts = [SelectedRaster(kspace, kept)]
    if maps is not None:
        if maps.dtype.kind not in "fc":
            raise InputTypeError(f"maps must be complex, not {maps.dtype}")
        maps = Rearranged(maps, checks.maps_axes(maps.shape, shape, coil_axis))
        parts.append(SelectedRaster(maps, _unless_shared(kept, maps.shape)))
    mask = None if mask is None else take(mask, _unless_shared(kept, mask.shape))
    common = parts[0].shape, mask, magnitude, solver_options(settings, TOL, MAX_CYCLES)
    problem = (
        MriProblem(*common)
        if coil_axis is None
        else CoilProblem(*common, coil_axis, has_maps=maps is not None)
    )
    return Reconstruction("mri", problem, settings.sigma), parts


def _selected(
    selection: validation.Selection | None, shape: tuple[int, ...], coil_axis: int | None
) -> Indices:
    letters = unnamed_axes(len(shape), coil_axis).letters
    plane = (-2, -1) if coil_axis is None else checks.plane_axes(shape, coil_axis)
    names: list[tuple[str, ...]]
    names = [("coil", "C") if letter == "C" else (letter,) for letter in letters]
    for axis, name in zip(plane, ("ky", "kx"), strict=True):
        names[axis] = (name, *names[axis])
    kept = resolve(selection, shape, names, coil_axis)
    if any(len(kept[axis]) != shape[axis] for axis in plane):
        raise InputError("select takes slices or coils of k-space: leave out samples with a mask")
    return kept


def _unless_shared(kept: Indices, shape: tuple[int, ...]) -> Indices:
    """Return `kept`, but whole along each axis where one value serves for all."""
    return tuple(own if length > 1 else range(1) for own, length in zip(kept, shape, strict=True))
