"""Reconstruct CT and MRI from arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np

from mgtiles import validation
from mgtiles.api.array_input import as_image
from mgtiles.api.labelled import unlabelled
from mgtiles.api.option_types import ReconstructionOptions, takes
from mgtiles.arrays.kinds import is_dask, is_on_gpu, on_host
from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.arrays.selection import SelectedRaster, take
from mgtiles.io import Image
from mgtiles.io.formats.tomography import Scan
from mgtiles.jobs.arrays import as_raster, run_on_array
from mgtiles.jobs.raw_ct import constant_frame, ct_operation
from mgtiles.jobs.raw_mri import mri_operation
from mgtiles.reconstruction.operation import Reconstruction
from mgtiles.report import Result
from mgtiles.settings import Execution, ReconstructionSettings, parse_options


@takes(ReconstructionSettings, Execution)
def reconstruct_ct(
    sinogram: Any,
    angles: Any = None,
    *,
    flats: Any = None,
    darks: Any = None,
    center: float | Literal["auto"] | None = None,
    suppress_rings: bool | None = None,
    nonnegative: bool = True,
    size: int | None = None,
    select: Any = None,
    full_output: bool = False,
    **options: Unpack[ReconstructionOptions],
) -> Any:
    """Reconstruct parallel-beam CT from raw counts or line integrals. No weight is needed.

    The geometry is scikit-image's: `reconstruct_ct(radon(x, angles).T, angles)` gives back `x`.

    Parameters
    ----------
    sinogram : array
        Line integrals, or raw counts if `flats` is given, as (view, detector) or
        (view, row, detector). NumPy, CuPy, Dask or xarray.
    angles : array, optional
        The angle of each view in degrees; by default, evenly spaced over 180.
    flats : array or float, optional
        The counts in the open beam: one frame, several along a first axis, or one number.
    darks : array or float, optional
        The counts with the beam off, given like `flats`.
    center : float or "auto", optional
        The detector pixel at the axis of rotation, counted from 0. "auto" finds it, and the report
        gives it. The default is "auto" for raw counts, and `detector // 2` for line integrals.
    suppress_rings : bool, optional
        Remove each detector pixel's own offset; by default, from raw counts only.
    nonnegative : bool, default True
        Rule out values below zero.
    size : int, optional
        The side of each slice, about the axis; by default, the detector's width.
    select : dict or str, optional
        The views and rows to take, such as `"view=::4,row=100:110"`. The rest follows them.
    full_output : bool, default False
        Return a `Result`, which holds the report too.
    **options
        Filled in by `takes`.

    Returns
    -------
    array or Result
        Square float32 slices, as (y, x) or (row, y, x), in attenuation per pixel.

    Raises
    ------
    ValueError
        If the angles, flats or darks do not fit the data, or the data are transposed.
    TypeError
        If the data are complex, or an option is unknown.

    Warns
    -----
    DataWarning
        If line integrals look like counts, the angles are implausible, or the axis is in doubt.

    Examples
    --------
    >>> import mgtiles, numpy as np
    >>> disc = np.sqrt(np.maximum(100 - (np.arange(48) - 21.0) ** 2, 0)) / 10
    >>> counts = np.tile(5000 * np.exp(-disc), (30, 1))
    >>> result = mgtiles.reconstruct_ct(counts, flats=5000, full_output=True)
    >>> result.image.shape, round(result.report.center)
    ((48, 48), 21)
    """
    settings, execution = parse_options(options, ReconstructionSettings, Execution)
    scan = Scan(
        as_image(sinogram).pixels, _frames(flats), _frames(darks), on_host(unlabelled(angles))
    )
    operation, parts = ct_operation(
        scan,
        settings,
        None if select is None else validation.selection("select", select),
        center=center,
        nonnegative=nonnegative,
        suppress_rings=suppress_rings,
        size=size,
    )
    return _run(operation, parts, execution, full_output)


@takes(ReconstructionSettings, Execution)
def reconstruct_mri(
    kspace: Any,
    mask: Any = None,
    *,
    coil_axis: int | None = None,
    maps: Any = None,
    full_output: bool = False,
    **options: Unpack[ReconstructionOptions],
) -> Any:
    """Reconstruct undersampled MRI from one coil or several. No weight is needed.

    Parameters
    ----------
    kspace : array
        Complex and centred, as (..., ky, kx): `fftshift(fft2(ifftshift(x), norm="ortho"))`.
        NumPy, CuPy, Dask or xarray.
    mask : array, optional
        True where k-space was sampled; by default, where it is not zero. It may lack the coil axis.
    coil_axis : int, optional
        The position of the coils, which are combined into one image. ky and kx are then the last
        two of the other axes.
    maps : array, optional
        The coils' sensitivities, shaped like `kspace` or like one slice of it. By default they are
        estimated from the fully sampled centre of k-space.
    full_output : bool, default False
        Return a `Result`, which holds the report too.
    **options
        Filled in by `takes`.

    Returns
    -------
    array or Result
        Complex images, shaped like `kspace` without its coil axis. With estimated maps they have
        the root sum of squares of the coils' magnitudes, and the first coil's phase.

    Raises
    ------
    ValueError
        If k-space is not centred, the mask or the maps do not fit it, or there are neither maps
        nor a calibration region.
    TypeError
        If k-space is not complex, or an option is unknown.

    Warns
    -----
    DataWarning
        If the maps do not explain the centre of k-space.

    Examples
    --------
    >>> import mgtiles, numpy as np
    >>> y, x = np.mgrid[-1:1:48j, -1:1:48j]
    >>> coils = (np.hypot(y, x) < 0.7) * np.stack([1 + x, 1 - x, 1 + y, 1 - y])
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coils, (1, 2)), norm="ortho"), (1, 2))
    >>> mask = mgtiles.cartesian_mask((48, 48), 0.5)
    >>> mgtiles.reconstruct_mri(kspace * mask, coil_axis=0).shape
    (48, 48)
    """
    settings, execution = parse_options(options, ReconstructionSettings, Execution)
    operation, parts = mri_operation(
        as_image(kspace).pixels,
        settings,
        mask=on_host(unlabelled(mask)),
        coil_axis=coil_axis,
        maps=None if maps is None else as_image(maps).pixels,
    )
    return _run(operation, parts, execution, full_output)


def _frames(given: Any) -> Raster | None:
    if isinstance(given, int | float) and not isinstance(given, bool):
        return constant_frame(given)
    return None if given is None else as_image(given).pixels


def _run(
    operation: Reconstruction,
    parts: Sequence[SelectedRaster],
    execution: Execution,
    full_output: bool,
) -> Any:
    data = _joined([take(_array(part.base), part.indices) for part in parts], operation)
    result = Result(*run_on_array(operation, Image(as_raster(data)), execution))
    return result if full_output else result.image


def _array(raster: Any) -> Any:
    """Return the array that a raster was made from. `Rearranged` has only added axes to it."""
    return (
        raster.base.array.reshape(raster.shape) if isinstance(raster, Rearranged) else raster.array
    )


def _joined(arrays: list[Any], operation: Reconstruction) -> Any:
    """Return the arrays end to end, as the kind of array that the first is."""
    first, axis = arrays[0], operation.problem.data_axes[0]
    if len(arrays) == 1:
        return first
    for number, array in enumerate(arrays[1:], 1):
        if is_on_gpu(first):
            import cupy

            array = cupy.asarray(array if is_on_gpu(array) else np.asarray(array))
        elif not (is_dask(first) and is_dask(array)):
            array = np.asarray(on_host(array))
        if array.dtype.kind in "fc":  # or a mean of flats would make all the counts doubles
            array = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
        shape = (*first.shape[:axis], array.shape[axis], *first.shape[axis + 1 :])
        arrays[number] = np.broadcast_to(array, shape)
    return (np.ma.concatenate if np.ma.isMaskedArray(first) else np.concatenate)(arrays, axis)
