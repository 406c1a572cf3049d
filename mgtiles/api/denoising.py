"""Denoising arrays and files."""

from __future__ import annotations

import os
from contextvars import copy_context
from dataclasses import replace
from typing import Any, Unpack

from mgtiles import validation
from mgtiles.api.array_input import ArrayInput
from mgtiles.api.option_types import FileOptions, Options, takes
from mgtiles.denoising.operation import Denoising
from mgtiles.errors import InputError, InputTypeError, image_name
from mgtiles.jobs.arrays import run_on_array
from mgtiles.jobs.files import FileJob
from mgtiles.jobs.selection import open_selected
from mgtiles.report import Report, Result, merge_reports
from mgtiles.settings import Execution, Part, Settings, Storage, parse_options


@takes(Settings, Part, Execution)
def denoise(image: Any, *, lazy: bool = False, **options: Unpack[Options]) -> Any:
    """Remove the noise from an image. No option is needed.

    Use `preset="best"` for real noise and for volumes. However the work is tiled, the result is
    the same to 0.01 sigma.

    Parameters
    ----------
    image : array_like
        A NumPy, masked, CuPy or Dask array, or an xarray `DataArray` or `Dataset`. It is not
        changed. Unless names or `axes` say otherwise, the last two axes are the image and earlier
        ones are slices; but a last axis of 4 or fewer, after two longer ones, holds channels.
    lazy : bool, default False
        Read only a sample now, and return a Dask array that denoises a chunk when it is needed.
        Every chunk runs the number of cycles that the sample needed, and no scratch is used.
    **options
        Filled in by `takes`.

    Returns
    -------
    array_like
        The same kind of array, in the same units. A `Dataset` keeps its other variables. Without
        `lazy`, a Dask array is computed at this call, and the result reads a store in `scratch`.

    Raises
    ------
    ValueError
        If an option's value does not fit the image or another option, or if `lazy` is set and the
        sample cannot predict the cycles while `max_cycles` is not given.
    TypeError
        If an option is unknown, or the image does not hold real numbers.
    OSError
        If scratch is full, or a GPU is asked for and none works.

    Warns
    -----
    NoiseWarning
        If the noise is clearly not of the kind that was assumed.
    ConvergenceWarning
        If `max_cycles` was reached, or tiles disagree.

    Notes
    -----
    With the image f in units of its noise level, the solver's result u minimises::

        strength * sum(a * area(u) + b * |curvature(u)|) + sum((u - f)**2) / 2

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> noisy = np.random.default_rng(0).normal(100, 10, (256, 256))
    >>> bool(mgtiles.denoise(noisy).std() < 2)
    True
    >>> clean = mgtiles.denoise(noisy, lazy=True)
    >>> clean[:64, :64].compute().shape
    (64, 64)
    """
    if not validation.flag("lazy", lazy):
        return solve(image, **options).image
    from mgtiles.jobs.lazy import denoise_lazily

    settings, part, execution = parse_options(options, Settings, Part, Execution)
    if execution.callback is not None:
        raise InputError("callback does not apply to a lazy result, which has no rounds")
    given = ArrayInput.of(image, part, settings)
    cycles = settings.max_cycles if "max_cycles" in options else None
    return given.result(
        [
            denoise_lazily(found, given.dask_array(index), settings, execution, cycles)
            for index, found in enumerate(given.images)
        ]
    )


@takes(Settings, Part, Execution)
def solve(image: Any, **options: Unpack[Options]) -> Result:
    """Denoise an image as `denoise` does, and also return the report of the job.

    Parameters
    ----------
    image : array_like
        As for `denoise`.
    **options
        Filled in by `takes`.

    Returns
    -------
    Result
        The denoised `image` and the `report`. For a `Dataset`, `report.images` has an entry for
        each variable.

    Raises
    ------
    ValueError, TypeError, OSError
        As `denoise` does.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> noisy = np.random.default_rng(0).normal(100, 10, (256, 256))
    >>> report = mgtiles.solve(noisy).report
    >>> report.converged, round(report.sigma[0])
    (True, 10)
    """
    if "lazy" in options:
        raise InputTypeError("solve has no lazy, as a report needs the whole job: use denoise")
    settings, part, execution = parse_options(options, Settings, Part, Execution)
    given, operation = ArrayInput.of(image, part, settings), Denoising(settings)
    for found in given.images:  # refuse before any variable is worked on
        operation.output_spec(found)
    pixels, reports = [], {}
    for index, found in enumerate(given.images):
        context = copy_context()
        context.run(image_name.set, found.name)  # for warnings
        values, reports[found.name] = context.run(
            run_on_array, operation, given.loaded(index), execution
        )
        pixels.append(values)
    report = merge_reports(reports)
    return Result(given.result(pixels), replace(report, notes=given.notes + report.notes))


@takes(Settings, Storage, Execution)
def denoise_file(
    source: str | os.PathLike[str], target: str | os.PathLike[str], **options: Unpack[FileOptions]
) -> Report:
    """Denoise an image of any size into a new file or store.

    The target appears only when it is whole. Metadata is kept as far as its format can hold it,
    and the report's notes name what was not.

    Parameters
    ----------
    source : path-like
        The path or URL of an image, a dataset, a plate or a folder of slices.
    target : path-like
        The path or URL to write. Its name gives its format, as in "clean.ome.zarr".
    **options
        Filled in by `takes`.

    Returns
    -------
    Report
        How the job went.

    Raises
    ------
    FileNotFoundError
        If there is no such source.
    FileExistsError
        If the target or an unfinished job exists, and neither `overwrite` nor `resume` is set.
    ValueError, TypeError
        If an option does not fit the source or the target's format.
    OSError
        If the source is damaged, the disk is full, or the workers cannot do the job.
    ImportError
        If a format or a URL needs an extra that is not installed.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> np.save("noisy.npy", np.random.default_rng(0).normal(100, 10, (256, 256)))
    >>> mgtiles.denoise_file("noisy.npy", "clean.zarr").converged
    True
    """
    settings, execution, storage = parse_options(options, Settings, Execution, Storage)
    job = FileJob(Denoising(settings), open_selected(source, storage, settings), target, storage)
    return job.run(execution)
