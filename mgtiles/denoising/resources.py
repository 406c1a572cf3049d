"""The memory and the scratch space that a plan will take."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mgtiles.arrays.boxes import Shape, round_up
from mgtiles.denoising.inputs import CheckedImage
from mgtiles.denoising.plan import Plan
from mgtiles.denoising.recipe import halo_by_axis
from mgtiles.denoising.slabs import SLAB_VOXELS
from mgtiles.denoising.tile_shape import STATE_BYTES
from mgtiles.runtime.rechunk import chunk_bytes, copy_plan
from mgtiles.settings import Settings

SOLVER_BYTES = 48e6  # one block's planes and conversions
SLAB_BYTES = 15  # for each voxel of a slab: it, its solution and its result, with their halos


@dataclass(frozen=True)
class ProjectedUsage:
    task_memory: float  # bytes that one thread holds at its peak
    scratch: float  # bytes, before compression


def project_usage(
    checked: CheckedImage, settings: Settings, plan: Plan, write_unit: Shape
) -> ProjectedUsage:
    pixels, shape, itemsize = (
        checked.image.pixels,
        checked.image.pixels.shape,
        checked.dtype.itemsize,
    )
    halo = halo_by_axis(checked.axes, plan.halo, plan.refine)
    sides = [min(side + 2 * h, size) for side, h, size in zip(plan.tile, halo, shape, strict=True)]
    core, window, unit = math.prod(plan.tile), math.prod(sides), plan.scratch_unit(checked)
    written = math.prod(map(min, write_unit, shape)) * itemsize
    # A codec holds a chunk twice: encoded and decoded.
    codecs = 2 * max(written, 0 if plan.stages_source else chunk_bytes(pixels))
    memory = window * pixels.dtype.itemsize + core * itemsize + codecs + SOLVER_BYTES
    if plan.refine == "3d":
        memory += min(window, SLAB_VOXELS) * SLAB_BYTES
    scratch_per_pixel = 0
    if plan.keeps_state(settings):
        memory += (window + core) * STATE_BYTES - core * itemsize
        scratch_per_pixel += 2 * STATE_BYTES  # the generation read and the one written
    if plan.stages_source:
        grid, _ = copy_plan(pixels, unit)
        memory = max(memory, math.prod(grid.tile) * pixels.dtype.itemsize + 2 * chunk_bytes(pixels))
        scratch_per_pixel += pixels.dtype.itemsize
    if plan.stages_output:
        copied = map(min, map(round_up, unit, write_unit), shape)
        memory = max(memory, math.prod(copied) * itemsize + 2 * written)
        scratch_per_pixel += itemsize
    return ProjectedUsage(memory, scratch_per_pixel * math.prod(shape))
