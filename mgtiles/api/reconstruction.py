"""Reconstructing CT and MRI."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, Unpack

from mgtiles import validation
from mgtiles.api.option_types import ReconstructionOptions, takes
from mgtiles.api.xarray_support import as_image, unlabelled
from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.kinds import on_host
from mgtiles.io import Image
from mgtiles.jobs.arrays import run_on_array
from mgtiles.reconstruction.ct.problem import ct_problem
from mgtiles.reconstruction.mri.problem import mri_problem
from mgtiles.reconstruction.operation import Reconstruction
from mgtiles.report import Result
from mgtiles.settings import Execution, ReconstructionSettings, parse_options


@takes(ReconstructionSettings, Execution)
def reconstruct_ct(
    sinogram: Any,
    angles: Any = None,
    *,
    center: float | None = None,
    nonnegative: bool = True,
    full_output: bool = False,
    **options: Unpack[ReconstructionOptions],
) -> Any:
    """Reconstruct parallel-beam CT from few or noisy views. No weight is needed.

    The geometry is scikit-image's: `reconstruct_ct(radon(x, angles).T, angles)` gives back `x`.

    Args:
        sinogram: Line integrals, as (angle, detector) or (angle, row, detector).
        angles: In degrees. By default, evenly spaced over 180.
        center: Where the axis of rotation meets the detector, in its pixels.
        nonnegative: Whether values below zero are ruled out.
        full_output: Return a `Result`, with the report, in place of the image.
        sigma: The sinogram's noise level. Estimated by default.
        strength, curvature, tol, max_cycles, workers, client, device, scratch, progress,
            callback: As in `denoise`; each slice stops on its own.

    Returns:
        Square slices as wide as the detector, as (y, x) or (row, y, x).
    """
    settings, execution = parse_options(options, ReconstructionSettings, Execution)
    data = as_image(sinogram)
    operation = ct_operation(data.pixels.shape, angles, center, nonnegative, settings)
    return _run(operation, data, execution, full_output)


@takes(ReconstructionSettings, Execution)
def reconstruct_mri(
    kspace: Any,
    mask: Any = None,
    *,
    full_output: bool = False,
    **options: Unpack[ReconstructionOptions],
) -> Any:
    """Reconstruct undersampled single-coil MRI. No weight is needed.

    Args:
        kspace: Complex, as (..., ky, kx): `fftshift(fft2(ifftshift(x), norm="ortho"))`.
        mask: True where k-space was sampled. By default, where it is not zero.
        full_output: Return a `Result`, with the report, in place of the image.
        sigma: The noise level of k-space. Estimated by default.
        strength, curvature, tol, max_cycles, workers, client, device, scratch, progress,
            callback: As in `denoise`; each slice stops on its own.

    Returns:
        Complex images, shaped like `kspace`.
    """
    settings, execution = parse_options(options, ReconstructionSettings, Execution)
    data = as_image(kspace)
    operation = mri_operation(data.pixels.shape, mask, settings, magnitude=False)
    return _run(operation, data, execution, full_output)


def ct_operation(
    shape: Shape, angles: Any, center: Any, nonnegative: Any, settings: ReconstructionSettings
) -> Reconstruction:
    problem = ct_problem(
        shape,
        on_host(unlabelled(angles)),
        center=None if center is None else validation.real("center", center),
        nonnegative=validation.flag("nonnegative", nonnegative),
        **_solver_options(settings),
    )
    return Reconstruction("ct", problem, settings.sigma)


def mri_operation(
    shape: Shape, mask: Any, settings: ReconstructionSettings, *, magnitude: bool
) -> Reconstruction:
    problem = mri_problem(
        shape, on_host(unlabelled(mask)), magnitude=magnitude, **_solver_options(settings)
    )
    return Reconstruction("mri", problem, settings.sigma)


def _solver_options(settings: ReconstructionSettings) -> dict[str, Any]:
    return {name: value for name, value in asdict(settings).items() if name != "sigma"}


def _run(operation: Reconstruction, data: Image, execution: Execution, full_output: bool) -> Any:
    result = Result(*run_on_array(operation, data, execution))
    return result if full_output else result.image
