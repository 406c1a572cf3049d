"""The energy of a job, while it runs and afterwards."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.errors import InputTypeError
from mgtiles.plot.figures import new_figure, to_png
from mgtiles.report import Progress, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REDRAW_SECONDS = 0.5


def energy(report: Report) -> Figure:
    """Draw the global energy after each cycle, and its relative change, which `tol` bounds.

    Parameters
    ----------
    report : Report
        Of a finished job.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it; elsewhere, call its `savefig`.

    Raises
    ------
    TypeError
        If `report` is not a `Report`.
    ImportError
        If the extra `plot` is not installed.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> report = mgtiles.solve(np.random.default_rng(0).normal(size=(128, 128))).report
    >>> mgtiles.plot.energy(report).savefig("energy.png")
    """
    if not hasattr(report, "energies"):
        raise InputTypeError(
            f"expected a Report, as in result.report, not a {type(report).__name__}"
        )
    figure = new_figure(figsize=(8, 3))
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
    """A picture of a running job: the energy so far, and a map of the finished tiles.

    Pass it as `progress=`, or as `callback=` to redraw only when a round ends. In a notebook the
    picture is updated in place; elsewhere, show or save `figure` afterwards.

    Attributes
    ----------
    figure : matplotlib.figure.Figure
        The latest picture.

    Raises
    ------
    ImportError
        If the extra `plot` is not installed.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> view = mgtiles.plot.LiveView()
    >>> clean = mgtiles.denoise(np.random.default_rng(0).normal(size=(128, 128)), progress=view)
    >>> view.figure.savefig("progress.png")
    """

    def __init__(self) -> None:
        self.figure = new_figure(figsize=(8, 3))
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
        # Drawing takes a tenth of the time at most.
        self._due = ended + max(REDRAW_SECONDS, 9 * (ended - started))

    def _display(self) -> None:
        ipython = sys.modules.get("IPython")
        if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
            return
        from IPython.display import Image, display

        picture = Image(to_png(self.figure))
        if self._handle is None:
            self._handle = display(picture, display_id=True)
        else:
            self._handle.update(picture)


def _energy_curve(axes: Axes, energies: Sequence[float] | NDArray[Any]) -> None:
    axes.plot(np.arange(1, len(energies) + 1), energies, ".-")
    axes.set(xlabel="cycle", ylabel="energy")
    axes.locator_params(axis="x", integer=True)
