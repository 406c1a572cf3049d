"""Spare a small image its trial, which would take as long as the job.

The image is solved with the usual number of cycles. Its own energies then show whether the trial
would have chosen that number, and only if that is in doubt is the trial run. So the pixels are
those of the same image in a file, or in a lazy result.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import whole
from mgtiles.arrays.raster import MemoryRaster, WritableRaster
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan, Sample, make_plan, take_sample
from mgtiles.denoising.rounds import History, RoundRunner, has_converged
from mgtiles.denoising.trial import TRIAL_MARGIN, TRIAL_PIXELS
from mgtiles.runtime.context import JobContext
from mgtiles.settings import Settings

USUAL_CYCLES = 7  # for about three pictures in four
DEFAULTS = Settings().describe()
DOUBT = 1.2  # the factor by which the image's changes of energy may differ from its windows'
ALIKE = 0.02  # the share by which their mean steps may differ, for that to hold


def plan_or_solve(
    checked: CheckedImage, settings: Settings, output: WritableRaster, context: JobContext
) -> tuple[Plan, History | None]:
    """Return the plan, and the history if the output has been written already."""
    sample = take_sample(checked, settings, context)
    planning = checked, settings, output.write_unit, context, sample
    # A callback is not to hear of a round that may be thrown away.
    if context.monitor.callback or not _may_guess(checked, settings, sample):
        return make_plan(*planning), None
    guess = make_plan(*planning, cycles=USUAL_CYCLES)
    history = RoundRunner(checked, checked.image.pixels, output, settings, guess, context).run_one()
    energies = np.array(history.energies[-3:])
    before, last = abs(np.diff(energies)) / (TRIAL_MARGIN * settings.tol)
    if before > DOUBT * energies[1] and DOUBT * last < energies[2]:
        return guess, history
    plan = make_plan(*planning)
    is_right = plan.expected_cycles == USUAL_CYCLES and has_converged(history, settings)
    return plan, history if is_right else None


def _may_guess(checked: CheckedImage, settings: Settings, sample: Sample) -> bool:
    """Return whether the solver has its defaults, and the trial's windows stand for the image."""
    pixels, windows = checked.image.pixels, sample.noise.windows
    if not (isinstance(pixels, MemoryRaster) and type(pixels.array) is np.ndarray):
        return False
    area = max(len(windows) * windows[0][0].size, math.prod(pixels.shape) // len(windows[0]))
    if area > TRIAL_PIXELS or checked.nodata or not sample.noise.model.groups:
        return False
    if settings.describe() | {"sigma": None, "dtype": None} != DEFAULTS:
        return False
    image = checked.axes.to_planar(pixels.read(whole(pixels.shape)))
    # A sharp edge along a cut between windows is in the image's energy, and not in theirs.
    with np.errstate(all="ignore"):
        ratios = _mean_steps(sample.noise.sample) / _mean_steps(image)
    return bool((abs(ratios - 1) < ALIKE).all())


def _mean_steps(planes: Any) -> Any:
    """Return each channel's mean difference between neighbours, down plus across."""
    planes = planes.astype(np.float32, copy=False)
    steps = planes[:, :, 1:] - planes[:, :, :-1], planes[..., 1:] - planes[..., :-1]
    return sum(abs(step).sum((0, 2, 3)) / step.size for step in steps)
