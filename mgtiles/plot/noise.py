"""The noise that a survey found, on Matplotlib axes."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from mgtiles.noise import Survey, diagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LINES = 4


def draw_variance(axes: Axes, found: Survey) -> None:
    """Draw the variance against the brightness: dots as measured, and a line as modelled."""
    curves = list(islice(diagnostics.variances(found), MAX_LINES))
    for number, curve in enumerate(curves):
        axes.plot(*curve.measured, ".", color=f"C{number}")
        axes.plot(*curve.modelled, color=f"C{number}", label=curve.label)
    axes.set(xlabel="brightness", ylabel="variance")
    if curves:
        # A dot far above the line is texture, and must not flatten the rest.
        usual = [np.quantile(curve.measured[1], 0.8) for curve in curves if curve.measured[1].size]
        highest = [np.nanmax(curve.modelled[1]) for curve in curves]
        axes.set_ylim(0, 1.3 * max(usual + highest))
    _finish(axes, "noise: measured (dots) and modelled", len(curves))


def draw_spectrum(axes: Axes, found: Survey) -> None:
    """Draw the variance against the spatial frequency. White noise is a level line at 1."""
    spectra = list(islice(diagnostics.spectra(found), MAX_LINES))
    for number, (label, spectrum) in enumerate(spectra):
        frequencies = np.arange(len(spectrum)) / (2 * len(spectrum))
        axes.plot(frequencies, spectrum.mean(axis=0), ".-", color=f"C{number}", label=label)
        axes.plot(frequencies, spectrum.mean(axis=1), "--", color=f"C{number}")
    axes.set(xlabel="cycles per pixel", ylabel="relative variance")
    axes.set_ylim(0, max(2, axes.get_ylim()[1]))
    _finish(axes, "noise spectrum: across, down (dashed)", len(spectra))


def _finish(axes: Axes, title: str, lines: int) -> None:
    axes.set_title(title, fontsize="medium")
    if lines > 1:
        axes.legend(fontsize="small")
    if not lines:
        axes.text(0.5, 0.5, "no noise was found", ha="center", transform=axes.transAxes)
