"""Everything about an image's job that is fixed before its first tile."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.grid import TileGrid
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.sample_reader import read_windows
from mgtiles.denoising.schedule import LONGEST_ROUND, first_halo
from mgtiles.denoising.task import Model
from mgtiles.denoising.tile_shape import choose_tile
from mgtiles.denoising.trial import Balancing, Trial, is_busy, trial_windows
from mgtiles.noise import NoiseModel, Survey, survey
from mgtiles.noise.grey_levels import GreyLevels, infer_data_range
from mgtiles.report import with_tuples
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.rechunk import needs_rechunking
from mgtiles.settings import Settings


@dataclass(frozen=True)
class Plan:
    model: Model
    tile: Shape
    halo: int
    expected_cycles: int | None  # None if more than one round holds
    stages_source: bool
    busy_share: float  # of the sampled windows, that are neither blank nor absent
    findings: tuple[str, ...]
    warnings: tuple[str, ...]

    def keeps_state(self, settings: Settings) -> bool:
        return self.expected_cycles is None or self.expected_cycles > LONGEST_ROUND[settings.method]

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "model": self.model.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], settings: Settings) -> Plan:
        kind = NoiseModel if settings.method == "descent" else GreyLevels
        values = with_tuples(stored)
        values["model"] = kind.from_dict(stored["model"])
        return cls(**values)


def survey_noise(checked: CheckedImage, settings: Settings, context: JobContext) -> Survey:
    image, axes = checked.image, checked.axes
    return survey(
        partial(read_windows, image.pixels, axes, checked.nodata, context),
        axes.planar_shape(image.pixels.shape),
        dtype=image.pixels.dtype,
        sigma=settings.sigma and tuple(level / image.unit for level in settings.sigma),
        noise=settings.noise,
        colour=axes.colour,
        alpha=image.alpha,
    )


def make_plan(
    checked: CheckedImage, settings: Settings, write_unit: Shape, context: JobContext
) -> Plan:
    pixels, axes = checked.image.pixels, checked.axes
    found = survey_noise(checked, settings, context)
    model: Model = found.model
    findings, warnings = found.findings, found.warnings
    if settings.method == "projection":
        model = _grey_levels(checked, settings, found)
        findings, warnings = (f"a range of {model.data_range:g} is scaled to 255",), ()
    elif settings.noise == "poisson":
        (model,) = context.run_unrecorded("trial", Balancing(settings, found, context.device))
    trial = Trial(settings, model, trial_windows(found.windows), context.device)
    (expected,) = context.run_unrecorded("trial", trial)
    tile = choose_tile(
        pixels,
        axes,
        write_unit,
        output_itemsize=checked.dtype.itemsize,
        joint_channels=any(len(group) > 1 for group in model.groups),
        requested=settings.tile,
        gpu_side=context.capacity.gpu_side,
    )
    halo = first_halo(settings)
    halos = tuple(halo * (axis in axes.plane) for axis in range(len(tile)))
    return Plan(
        model=model,
        tile=tile,
        halo=halo,
        expected_cycles=expected,
        stages_source=needs_rechunking(pixels, TileGrid(pixels.shape, tile), halos),
        busy_share=sum(map(is_busy, found.windows)) / len(found.windows),
        findings=findings,
        warnings=warnings,
    )


def _grey_levels(checked: CheckedImage, settings: Settings, found: Survey) -> GreyLevels:
    image = checked.image
    if settings.data_range is None:
        data_range = infer_data_range(image.pixels.dtype, found.windows)
    else:
        data_range = settings.data_range / image.unit
    sigma = found.model.sigma
    rgba = checked.axes.colour is None and len(sigma) == 4 and not sigma[3]
    copied = (3,) if rgba else image.alpha
    return GreyLevels(data_range, sigma, tuple((c,) for c in range(len(sigma)) if c not in copied))
