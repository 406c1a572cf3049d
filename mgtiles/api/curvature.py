"""The paper's discrete curvature, as a map."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from mgtiles import validation
from mgtiles.api.array_input import as_image
from mgtiles.api.labelled import labelled_like, unlabelled
from mgtiles.arrays.boxes import with_halo, within
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.kinds import is_dask, is_on_gpu, on_host
from mgtiles.arrays.nodata import as_floats
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.settings import CURVATURES, Settings
from mgtiles.solver.curvature import curvature_map

SIDE = 2048  # of the pieces that are converted to float64 at a time


def curvature(
    image: Any,
    kind: Literal["mean", "gaussian"] = "mean",
    *,
    axes: str | None = None,
    channel_axis: int | None = None,
) -> Any:
    """Return the curvature of the surface (y, x, image) at each pixel, as the paper defines it.

    Parameters
    ----------
    image : array_like
        An array as for `denoise`. Its values count as heights, in units of a pixel.
    kind : {"mean", "gaussian"}, default "mean"
        "mean" is the average of the largest and the smallest of eight normal curvatures, and
        "gaussian" is their product.
    axes : str, optional
        A letter for each axis, as for `denoise`.
    channel_axis : int, optional
        The position of the channels.

    Returns
    -------
    array_like
        A float32 array of the same kind and shape, with NaN at absent pixels. For a Dask array
        it is lazy, so it may be of any size.

    Raises
    ------
    ValueError
        If `kind` is unknown, or the axes do not fit the image.
    TypeError
        If the image does not hold real numbers.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> flat = np.full((8, 8), 5.0)
    >>> float(abs(mgtiles.curvature(flat)).max())
    0.0
    """
    validation.choice("kind", kind, CURVATURES["projection"])
    checked = CheckedImage.of(as_image(image), Settings(axes=axes, channel_axis=channel_axis))
    plane, valid = checked.axes.plane, checked.image.metadata.valid_range
    floats = partial(as_floats, nodata=checked.nodata, valid_range=valid)
    measure = partial(_measure, kind=kind, plane=plane, floats=floats)
    values = unlabelled(image)
    if is_dask(values):
        depth = {axis: int(axis in plane) for axis in range(values.ndim)}
        meta = np.empty((0,) * values.ndim, np.float32)
        result = values.map_overlap(measure, depth, boundary="none", meta=meta)
    else:
        result = measure(values if is_on_gpu(values) else np.asanyarray(values))
    return labelled_like(image, result)


def _measure(values: Any, kind: str, plane: tuple[int, int], floats: Callable[[Any], Any]) -> Any:
    result = np.empty(values.shape, np.float32)
    grid = TileGrid(values.shape, tuple(SIDE if a in plane else 1 for a in range(values.ndim)))
    halo = tuple(int(axis in plane) for axis in range(values.ndim))
    for box in map(grid.box, range(len(grid))):
        window = with_halo(box, halo, values.shape)
        planes = np.moveaxis(on_host(floats(values[window])), plane, (-2, -1))
        result[box] = np.moveaxis(curvature_map(planes, kind), (-2, -1), plane)[within(box, window)]
    if is_on_gpu(values):
        import cupy

        return cupy.asarray(result)
    return result
