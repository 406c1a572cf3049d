"""Denoising arrays and files."""

from __future__ import annotations

import os
from typing import Any, Unpack

from mgtiles.api.array_input import ArrayInput
from mgtiles.api.option_types import FileOptions, Options, takes
from mgtiles.denoising.operation import Denoising
from mgtiles.jobs.arrays import run_on_array
from mgtiles.jobs.files import FileJob
from mgtiles.jobs.selection import open_selected
from mgtiles.report import Report, Result
from mgtiles.settings import Execution, Part, Settings, Storage, parse_options


@takes(Settings, Part, Execution)
def denoise(image: Any, **options: Unpack[Options]) -> Any:
    """Remove the noise from an image. No option is needed.

    With the image f in units of its noise level, the result u minimises

        strength * sum(a * area(u) + b * |curvature(u)|) + sum((u - f)**2) / 2

    by multigrid cycles, until one changes that energy by less than `tol` of its value. However
    the work is tiled, the result is the same to 0.01 sigma.

    Args:
        image: A NumPy, masked, CuPy or Dask array, or an xarray `DataArray`; it is not changed.
            The last two axes are the image and earlier ones are slices, except that a last axis
            of 4 or fewer after two longer ones holds channels.
        curvature: "total", "mean" or "gaussian".
        sigma: The noise level in the image's units, or one per channel. Estimated by default.
        strength: More is smoother, whatever the range of the data.
        noise: "poisson" for photon noise, whose gain and read noise are estimated.
        method: "projection" is the paper's Algorithm 3, with `alpha`, `inner_steps` and
            `data_range` in place of `sigma`, `strength` and `noise`.
        levels, cycle: The multigrid depth, and "half" or the full "v".
        stop, tol, max_cycles: Stop when the "energy", or with "change" the image, changes by
            less than `tol` in a cycle. Reaching `max_cycles` warns.
        axes, channel_axis: Letters such as "TCZYX", or the position of the channels.
        nodata: A value that marks absent pixels. They, NaN and masked pixels stay as they are.
        dtype: Of the result. Integers are rounded and clipped.
        tile, halo: In pixels; the halo is a minimum.
        workers, client: A number of threads, or a `distributed.Client`.
        device: "auto", "cpu" or "cuda".
        scratch: A folder that all workers see, for state and for a Dask array's result.
        progress: Whether to show progress, or a function to give each `Progress` to.
        callback: Is given a `Progress` at the end of each round.

    Returns:
        An array of the same kind, shape and units. A Dask array is computed at this call, and
        the result reads a store in `scratch`; without `scratch`, one that goes at exit.

    Example:
        >>> import numpy as np, mgtiles
        >>> noisy = np.random.default_rng(0).normal(100, 10, (256, 256))
        >>> bool(mgtiles.denoise(noisy).std() < 2)
        True
    """
    return solve(image, **options).image


@takes(Settings, Part, Execution)
def solve(image: Any, **options: Unpack[Options]) -> Result:
    """As `denoise`, but return a `Result`: its `image`, and the `report` of the job."""
    settings, part, execution = parse_options(options, Settings, Part, Execution)
    given = ArrayInput.of(image, part.select, settings)
    values, report = run_on_array(Denoising(settings), given.loaded(), execution)
    return Result(given.result(values), report)


@takes(Settings, Execution, Storage)
def denoise_file(
    source: str | os.PathLike[str], target: str | os.PathLike[str], **options: Unpack[FileOptions]
) -> Report:
    """Denoise a Zarr, OME-Zarr, TIFF, PNG, JPEG or .npy image of any size into a new file.

    The target's name gives its format, and it appears only when it is whole. An active
    `distributed.Client` is used if there is one. The options are those of `denoise`, and:

    Args:
        variable, series: Which variables of a dataset, or which series of a file, to take.
        chunks, shards: The target's layout: a side, or a size for each axis.
        overwrite: Replace an existing target, once the new one is whole.
        resume: Finish a job that was stopped. It starts one that was not begun, and does
            nothing for one that is done.
        storage_options: For fsspec, with s3://, gs:// and https:// URLs.
    """
    settings, execution, storage = parse_options(options, Settings, Execution, Storage)
    job = FileJob(Denoising(settings), open_selected(source, storage, settings), target, storage)
    return job.run(execution)
