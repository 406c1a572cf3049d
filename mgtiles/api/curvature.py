"""The paper's discrete curvature, as a map."""

from __future__ import annotations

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
    """The discrete curvature of the surface (y, x, image) at each pixel, as the paper defines it.

    Args:
        image: An array as for `denoise`. Its values count as heights, in units of a pixel.
        kind: "mean" is the average of the largest and the smallest of eight normal curvatures,
            and "gaussian" is their product.
        axes, channel_axis: As for `denoise`.

    Returns:
        A float32 array of the same kind and shape, with NaN at absent pixels. For a Dask array
        it is lazy, so it may be of any size.
    """
    validation.choice("kind", kind, CURVATURES["projection"])
    checked = CheckedImage.of(as_image(image), Settings(axes=axes, channel_axis=channel_axis))
    plane = checked.axes.plane
    measure = partial(_measure, kind=kind, plane=plane, nodata=checked.nodata)
    values = unlabelled(image)
    if is_dask(values):
        depth = {axis: int(axis in plane) for axis in range(values.ndim)}
        meta = np.empty((0,) * values.ndim, np.float32)
        result = values.map_overlap(measure, depth, boundary="none", meta=meta)
    else:
        result = measure(values if is_on_gpu(values) else np.asanyarray(values))
    return labelled_like(image, result)


def _measure(values: Any, kind: str, plane: tuple[int, int], nodata: tuple[float, ...]) -> Any:
    result = np.empty(values.shape, np.float32)
    grid = TileGrid(values.shape, tuple(SIDE if a in plane else 1 for a in range(values.ndim)))
    halo = tuple(int(axis in plane) for axis in range(values.ndim))
    for box in map(grid.box, range(len(grid))):
        window = with_halo(box, halo, values.shape)
        planes = np.moveaxis(on_host(as_floats(values[window], nodata)), plane, (-2, -1))
        result[box] = np.moveaxis(curvature_map(planes, kind), (-2, -1), plane)[within(box, window)]
    if is_on_gpu(values):
        import cupy

        return cupy.asarray(result)
    return result
