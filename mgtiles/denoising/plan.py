"""Everything about an image's job that is fixed before its first tile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.grid import TileGrid
from mgtiles.denoising.calibration import Balancing, Tuning
from mgtiles.denoising.depth import choose_refine
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.recipe import Encoding, Recipe, halo_by_axis
from mgtiles.denoising.sample_reader import read_boxes, window_box
from mgtiles.denoising.schedule import LONGEST_ROUND, first_halo, make_method
from mgtiles.denoising.tile_shape import choose_tile, choose_volume_tile, scratch_unit
from mgtiles.denoising.trial import Trial, trial_windows
from mgtiles.noise import NoiseModel, SampleWindow, Survey, survey
from mgtiles.noise.grey_levels import GreyLevels, infer_data_range
from mgtiles.noise.sampling import varies
from mgtiles.report import with_tuples
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.rechunk import needs_rechunking
from mgtiles.settings import Settings


@dataclass(frozen=True)
class Plan:
    """Its fields' names are the keys of a checkpoint's step `plan`."""

    model: Encoding
    tile: Shape
    halo: int  # the solver's
    expected_cycles: int | None  # None if more than one round holds
    stages_source: bool  # whether the source is first copied to scratch, in chunks that suit tiles
    busy_share: float  # of the sampled windows, that are neither blank nor absent
    findings: tuple[str, ...]
    warnings: tuple[str, ...]
    refine: str = "off"  # or "2d" or "3d"
    stages_output: bool = False  # whether tiles go to scratch, as they cut the output's chunks

    def keeps_state(self, settings: Settings) -> bool:
        return self.expected_cycles is None or self.expected_cycles > LONGEST_ROUND[settings.method]

    def recipe(self, checked: CheckedImage, settings: Settings, device: str) -> Recipe:
        """Return the recipe that runs the expected cycles, or one whole round, in one go."""
        cycles = self.expected_cycles or min(LONGEST_ROUND[settings.method], settings.max_cycles)
        recipe = _solver_recipe(checked, settings, self.model, device)
        return replace(recipe, cycles=range(cycles), solver_halo=self.halo, refine=self.refine)

    def scratch_unit(self, checked: CheckedImage) -> Shape:
        """Return the chunks of the arrays that the job keeps in scratch."""
        depth = checked.axes.depth if self.refine == "3d" else None
        return scratch_unit(self.tile, checked.image.pixels.shape, checked.axes.plane, depth)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "model": self.model.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], settings: Settings) -> Plan:
        kind = NoiseModel if settings.method == "descent" else GreyLevels
        values = with_tuples(stored)
        values["model"] = kind.from_dict(stored["model"])
        return cls(**values)


@dataclass(frozen=True)
class Sample:
    noise: Survey
    busy: tuple[Box, ...]  # where windows that are not blank were found


def take_sample(checked: CheckedImage, settings: Settings, context: JobContext) -> Sample:
    """Read the image's fixed sample of windows, and find its noise."""
    image, axes = checked.image, checked.axes
    busy: list[Box] = []

    def read(windows: Sequence[SampleWindow]) -> list[Any]:
        boxes = [window_box(checked, window) for window in windows]
        arrays = [array[0] for array in read_boxes(checked, context, boxes)]
        if axes.depth is not None and not busy:
            busy.extend(
                box for box, array in zip(boxes, arrays, strict=True) if varies(array).any()
            )
        return arrays

    found = survey(
        read,
        axes.planar_shape(image.pixels.shape),
        dtype=image.pixels.dtype,
        sigma=settings.sigma and tuple(level / abs(image.unit) for level in settings.sigma),
        noise=settings.noise,
        colour=axes.colour,
        alpha=image.alpha,
        depth=None if axes.depth is None else (1, image.pixels.shape[axes.depth]),
        channel_names=checked.channel_names,
    )
    return Sample(found, tuple(busy))


def make_plan(
    checked: CheckedImage,
    settings: Settings,
    write_unit: Shape,
    context: JobContext,
    sample: Sample | None = None,
    *,
    cycles: int | None = None,
) -> Plan:
    """Plan a job whose output is written in whole `write_unit`s. Workers play no part in it.

    `cycles` takes the place of the trial's answer.
    """
    sample = sample or take_sample(checked, settings, context)
    found = sample.noise
    model: Encoding = found.model
    findings, warnings = found.findings, found.warnings
    if settings.method == "projection":
        model = _grey_levels(checked, settings, found)
        findings, warnings = (f"a range of {model.data_range:g} is scaled to 255",), ()
    elif found.needs_solver:
        tuning = Tuning(make_method(replace(settings, strength=1.0)), found, context.device)
        (model,) = context.run_unrecorded("trial", tuning)
        found = replace(found, model=model)
    choice = choose_refine(settings.refine, checked, found.model, sample.busy, context)
    recipe = _solver_recipe(checked, settings, model, context.device)
    if settings.method == "descent" and not all(c.is_linear for c in found.model.conversions):
        balancing = Balancing(replace(recipe, refine=choice.refine), found, choice.stacks)
        (model,) = context.run_unrecorded("trial", balancing)

    busy = [window for window in found.windows if varies(window).any()]
    if cycles is None:
        trial = Trial(settings, recipe, trial_windows(busy or found.windows))
        (cycles,) = context.run_unrecorded("trial", trial)

    pixels = checked.image.pixels
    tile = (choose_volume_tile if choice.refine == "3d" else choose_tile)(
        pixels,
        checked.axes,
        write_unit,
        output_itemsize=checked.dtype.itemsize,
        joint_channels=any(len(group) > 1 for group in model.groups),
        requested=settings.tile,
        gpu_side=context.capacity.gpu_side,
    )
    halo = halo_by_axis(checked.axes, recipe.solver_halo, choice.refine)
    sides = zip(tile, write_unit, pixels.shape, strict=True)
    return Plan(
        model=model,
        tile=tile,
        halo=recipe.solver_halo,
        expected_cycles=cycles,
        stages_source=needs_rechunking(pixels, TileGrid(pixels.shape, tile), halo),
        busy_share=len(busy) / len(found.windows),
        findings=findings + choice.notes,
        warnings=warnings + choice.warnings,
        refine=choice.refine,
        stages_output=any(side % unit and side < size for side, unit, size in sides),
    )


def _solver_recipe(
    checked: CheckedImage, settings: Settings, encoding: Encoding, device: str
) -> Recipe:
    return Recipe(
        axes=checked.axes,
        nodata=checked.nodata,
        dtype=checked.dtype,
        encoding=encoding,
        method=make_method(settings),
        cycles=range(0),
        solver_halo=first_halo(settings),
        device=device,
        strength=settings.strength,
        valid_range=checked.image.metadata.valid_range,
        wants_norms=settings.stop == "change",
    )


def _grey_levels(checked: CheckedImage, settings: Settings, found: Survey) -> GreyLevels:
    image = checked.image
    if settings.data_range is None:
        data_range = infer_data_range(image.pixels.dtype, found.windows)
    else:
        data_range = settings.data_range / abs(image.unit)
    sigma = found.model.sigma
    rgba = checked.axes.colour is None and len(sigma) == 4 and not sigma[3]
    copied = (3,) if rgba else image.alpha
    return GreyLevels(data_range, sigma, tuple((c,) for c in range(len(sigma)) if c not in copied))
