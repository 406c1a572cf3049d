"""The memory and space that a plan will take, and whether they are there."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mgtiles.arrays.boxes import Shape
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan
from mgtiles.denoising.tile_shape import STATE_BYTES, scratch_unit
from mgtiles.runtime.rechunk import chunk_bytes, copy_plan
from mgtiles.settings import Settings

SOLVER_BYTES = 48e6  # one block's planes and conversions


@dataclass(frozen=True)
class ProjectedUsage:
    task_memory: float  # bytes that one thread holds at its peak
    scratch: float  # bytes, before compression


def project_usage(
    checked: CheckedImage, settings: Settings, plan: Plan, write_unit: Shape
) -> ProjectedUsage:
    pixels, plane = checked.image.pixels, checked.axes.plane
    core = math.prod(plan.tile)
    window = math.prod(
        min(side + 2 * plan.halo * (axis in plane), size)
        for axis, (side, size) in enumerate(zip(plan.tile, pixels.shape, strict=True))
    )
    written = math.prod(map(min, write_unit, pixels.shape)) * checked.dtype.itemsize
    # A codec holds a chunk twice: encoded and decoded.
    codecs = 2 * max(written, 0 if plan.stages_source else chunk_bytes(pixels))
    memory = window * pixels.dtype.itemsize + core * checked.dtype.itemsize + codecs + SOLVER_BYTES
    scratch_per_pixel = 0
    if plan.keeps_state(settings):
        memory += (window + core) * STATE_BYTES - core * checked.dtype.itemsize
        scratch_per_pixel += 2 * STATE_BYTES  # the generation read and the one written
    if plan.stages_source:
        grid, _ = copy_plan(pixels, scratch_unit(plan.tile, pixels.shape, plane))
        memory = max(memory, math.prod(grid.tile) * pixels.dtype.itemsize + 2 * chunk_bytes(pixels))
        scratch_per_pixel += pixels.dtype.itemsize
    return ProjectedUsage(memory, scratch_per_pixel * math.prod(pixels.shape))
