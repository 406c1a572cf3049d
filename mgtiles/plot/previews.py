"""A region of an image, denoised in a few ways, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.formatting import counted, listed
from mgtiles.plot.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


PANEL_INCHES = 3.2
REMOVED_RANGE = 3.0  # in units of sigma, either side of mid-grey
MAX_CHANNELS = 4
ABSENT = (0.55, 0.7, 0.9)  # the colour behind pixels that hold no data


def preview(
    source: Any,
    *,
    region: tuple[int, int, int, int] | None = None,
    strengths: Sequence[float] = (0.5, 1, 2),
    **options: Any,
) -> Figure:
    """Denoise a small region at a few strengths, with the whole image's noise level.

    The input and the results share one contrast. Under each result is what was removed: it should
    look like noise, and shapes in it mean that the strength is too high.

    Args:
        source: An array, or the path or URL of an image.
        region: (y, x, height, width) in pixels; the centre by default.
        strengths: One column for each.
        **options: As for `mgtiles.denoise`, such as `noise="poisson"`.
    """
    from mgtiles.api import sample_region

    figure = new_figure()  # a missing Matplotlib is reported before any work
    original, results, sigma = sample_region(source, region, strengths, **options)
    views = _views(original.shape[2], sigma)
    height, width = original.shape[:2]
    columns, rows = len(results) + 1, 2 * len(views)
    panel_height = PANEL_INCHES * float(np.clip(height / width, 0.25, 1.5))
    figure.set_size_inches(PANEL_INCHES * columns, (panel_height + 0.3) * rows)
    figure.set_dpi(float(np.clip(1.1 * max(height, width) / PANEL_INCHES, 100, 200)))
    grid = figure.subplots(rows, columns, squeeze=False)
    for (name, channels), top, bottom in zip(views.items(), grid[::2], grid[1::2], strict=True):
        noisy, levels = original[..., channels], [sigma[channel] for channel in channels]
        limits = _contrast(noisy)
        reach = REMOVED_RANGE * max(levels) or 1.0
        _show(top[0], noisy, limits, f"{name}input")
        for strength, result, above, below in zip(
            strengths, results, top[1:], bottom[1:], strict=True
        ):
            _show(above, result[..., channels], limits, f"strength {strength:g}")
            _show(below, noisy - result[..., channels], (-reach, reach), "removed")
        caption = (
            f"sigma {listed(levels)}\n\nblack to white:\n"
            f"{limits[0]:.6g} to {limits[1]:.6g} above\n"
            f"{-reach:.3g} to {reach:.3g} in what was removed"
        )
        bottom[0].text(0.5, 0.5, caption, ha="center", va="center", in_layout=False)
        bottom[0].set_axis_off()
    if original.shape[2] > MAX_CHANNELS:
        figure.suptitle(f"{len(views)} of {counted(original.shape[2], 'channel')}")
    return figure


def _views(count: int, sigma: Sequence[float]) -> dict[str, list[int]]:
    """The channels of each pair of rows, by its label. Three alike in noise are shown as RGB."""
    if count == 1:
        return {"": [0]}
    three = count == 3 or (count == 4 and not sigma[3])
    if three and max(sigma) <= 3 * min(sigma[:3]):
        return {"": [0, 1, 2]}
    return {f"channel {channel}: ": [channel] for channel in range(min(count, MAX_CHANNELS))}


def _contrast(image: NDArray[Any]) -> tuple[float, float]:
    """Limits that a few hot pixels do not decide."""
    values = image[np.isfinite(image)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, (0.2, 99.8))
    if low == high:
        low, high = values.min(), values.max()
    return (low, high) if low < high else (low - 1, high + 1)


def _show(axes: Axes, image: NDArray[Any], limits: tuple[float, float], title: str) -> None:
    low, high = limits
    rgb = np.clip((image - low) / (high - low), 0, 1) * np.ones(3)
    rgb[~np.isfinite(image).all(axis=2)] = ABSENT
    thin = max(image.shape[:2]) > 8 * min(image.shape[:2])
    axes.imshow(rgb, aspect="auto" if thin else "equal")
    axes.set_title(title, fontsize="medium")
    axes.set_axis_off()
