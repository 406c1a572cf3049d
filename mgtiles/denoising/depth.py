"""Which axis the 3-D filter couples, and whether it should."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mgtiles import filters
from mgtiles.arrays.boxes import Box, extent
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.sample_reader import read_boxes
from mgtiles.noise import NoiseModel
from mgtiles.runtime.context import JobContext

STACK_SLICES = 12
FEWEST_STACKS, MOST_STACKS = 3, 12
SAMPLED_SHARE = 1 / 32  # of the image, between those two


@dataclass(frozen=True)
class RefineChoice:
    refine: str  # "off", "2d" or "3d"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    stacks: Sequence[Any] = ()  # the runs of slices that were read to decide


def choose_refine(
    asked: str, checked: CheckedImage, model: NoiseModel, busy: Sequence[Box], context: JobContext
) -> RefineChoice:
    """Settle the option `refine`. `busy` are the sampled windows that are not blank."""
    if asked in ("off", "2d"):
        return RefineChoice(asked)
    axes, shape = checked.axes, checked.image.pixels.shape
    if axes.depth is None or shape[axes.depth] == 1:
        is_series = "T" in axes.letters and shape[axes.letters.index("T")] > 1
        why = "time is coupled only with depth_axis='T'" if is_series else "there is no depth"
        return RefineChoice("2d", (f"refined in 2-D: {why}",))
    letter = axes.letters[axes.depth]
    if not (busy and model.groups):
        return RefineChoice("2d" if asked == "auto" else asked)
    stacks = read_boxes(checked, context, _stack_boxes(busy, shape, axes.depth))
    found = filters.choose_depth(_planes(model, stacks))
    if asked == "auto" and not found.three_d:
        note = f"refined in 2-D: slices along {letter} are too unlike each other to gain from 3-D"
        return RefineChoice("2d", (note,))
    warning = (
        f"slices along {letter} look unrelated, and refine='3d' harms those: "
        'use refine="auto" (--refine auto), or another depth_axis'
    )
    warnings = (warning,) if asked == "3d" and found.unrelated else ()
    return RefineChoice("3d", (f"refined in 3-D, along {letter}",), warnings, stacks)


def _stack_boxes(busy: Sequence[Box], shape: tuple[int, ...], depth: int) -> list[Box]:
    """Return an even share of the windows, each extended to a run of slices."""
    length = min(STACK_SLICES, shape[depth])
    affordable = int(SAMPLED_SHARE * math.prod(shape) / (length * math.prod(extent(busy[0]))))
    count = min(max(affordable, FEWEST_STACKS), MOST_STACKS, len(busy))
    boxes = []
    for number in range(count):
        box = list(busy[(2 * number + 1) * len(busy) // (2 * count)])
        first = min(max(box[depth].start - length // 2, 0), shape[depth] - length)
        box[depth] = slice(first, first + length)
        if tuple(box) not in boxes:
            boxes.append(tuple(box))
    return boxes


def _planes(model: NoiseModel, stacks: Sequence[Any]) -> Iterator[filters.Stack]:
    """Yield each encoded plane of each (slices, channels, rows, columns) stack."""
    for stack, group in product(stacks, model.groups):
        raw = stack[:, list(group)]
        absent = np.isnan(raw).any(axis=1, keepdims=True)
        encoded = np.where(absent, np.float32("nan"), model.encode(group, raw))
        spectra = zip(model.spectrum(group), model.depth_spectrum(group), strict=True)
        for plane, (spectrum, depth_spectrum) in enumerate(spectra):
            yield filters.Stack(encoded[:, plane], spectrum=spectrum, depth_spectrum=depth_spectrum)
