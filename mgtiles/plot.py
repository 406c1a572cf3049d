"""Pictures for notebooks and for the `preview` command. They need the `plot` extra.

Figures are made without pyplot: they need no display and leave Matplotlib's back end alone.
"""

from __future__ import annotations

import io
import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.extras import require
from mgtiles.formatting import counted, listed
from mgtiles.report import Progress, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["LiveView", "energy", "preview"]

PANEL_INCHES = 3.2
REMOVED_RANGE = 3.0  # in units of sigma, either side of mid-grey
MAX_CHANNELS = 4
ABSENT = (0.55, 0.7, 0.9)  # the colour behind pixels that hold no data
REDRAW_SECONDS = 0.5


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

    figure = _figure()  # a missing Matplotlib is reported before any work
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


def energy(report: Report) -> Figure:
    """The global energy after each cycle, and its relative change, which `tol` is a bound on."""
    figure = _figure(figsize=(8, 3))
    curve, change = figure.subplots(1, 2)
    energies = np.array(report.energies, dtype=float)
    _energy_curve(curve, energies)
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(energies) / energies[1:])
    shown = np.isfinite(steps) & (steps > 0)
    change.plot(np.flatnonzero(shown) + 2, steps[shown], ".-")
    change.set(xlabel="cycle", ylabel="relative change", yscale="log")
    change.sharex(curve)
    return figure


class LiveView:
    """Draws a running job: the energy so far and a map of the finished tiles.

    Pass it as `progress=`, or as `callback=` to redraw only when a round ends. In a notebook the
    picture is updated in place; elsewhere, show or save `figure` afterwards.
    """

    def __init__(self) -> None:
        self.figure = _figure(figsize=(8, 3))
        self._curve, self._map = self.figure.subplots(1, 2, width_ratios=(3, 2))
        self._handle: Any = None
        self._due = 0.0

    def __call__(self, progress: Progress) -> None:
        started = time.monotonic()
        if started < self._due and not progress.finished:
            return
        self._curve.clear()
        self._map.clear()
        _energy_curve(self._curve, progress.energies)
        self._map.imshow(progress.tile_map, cmap="Greens", vmin=-0.1, vmax=1.3)
        self._map.set(xticks=[], yticks=[], xlabel="finished tiles")
        self.figure.suptitle(str(progress), fontsize="medium")
        self._display()
        ended = time.monotonic()
        self._due = ended + max(
            REDRAW_SECONDS, 9 * (ended - started)
        )  # a tenth of the time at most

    def _display(self) -> None:
        ipython = sys.modules.get("IPython")
        if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
            return
        from IPython.display import Image, display

        picture = Image(_png(self.figure))
        if self._handle is None:
            self._handle = display(picture, display_id=True)
        else:
            self._handle.update(picture)


def _figure(**options: Any) -> Figure:
    figure: Figure = require("matplotlib.figure", extra="plot").Figure(
        layout="constrained", **options
    )
    # A notebook only learns to show figures once pyplot has made one.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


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


def _energy_curve(axes: Axes, energies: Sequence[float] | NDArray[Any]) -> None:
    axes.plot(np.arange(1, len(energies) + 1), energies, ".-")
    axes.set(xlabel="cycle", ylabel="energy")
    axes.locator_params(axis="x", integer=True)
