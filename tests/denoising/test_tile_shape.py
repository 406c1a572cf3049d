import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgtiles
from mgtiles.arrays.axes import Axes, resolve_axes
from mgtiles.arrays.grid import TileGrid
from mgtiles.denoising.tile_shape import choose_tile, scratch_unit
from mgtiles.runtime.rechunk import copy_plan, needs_rechunking
from tests.images import load, noisy_counts, save

SIZES = st.tuples(*[st.integers(1, 3000)] * 3)


def raster(shape, chunks):
    return SimpleNamespace(shape=shape, chunks=chunks, dtype=np.dtype("u2"))


def tile_for(shape, chunks, unit, requested=None):
    options = {"output_itemsize": 2, "joint_channels": False, "gpu_side": None}
    axes = Axes("ZYX"[-len(shape) :])
    return choose_tile(raster(shape, chunks), axes, unit, requested=requested, **options)


def is_made_of(box, unit, shape):
    return all(b % u == 0 or b == size for b, u, size in zip(box, unit, shape, strict=True))


@given(st.tuples(*[st.integers(1, 9)] * 3), st.tuples(*[st.integers(1, 9)] * 3))
def test_tiles_cover_each_pixel_once(shape, tile):
    covered, grid = np.zeros(shape), TileGrid(shape, tile)
    for index in range(len(grid)):
        covered[grid.box(index)] += 1
    assert (covered == 1).all()


@given(SIZES, SIZES, SIZES, st.none() | st.integers(1, 3000))
def test_one_task_owns_each_chunk_that_is_written(shape, chunks, unit, requested):
    tile = tile_for(shape, chunks, unit, requested)
    assert is_made_of(tile, unit, shape)
    state_unit = scratch_unit(tile, shape, (1, 2))
    assert is_made_of(tile, state_unit, shape)
    grid, staged_unit = copy_plan(raster(shape, chunks), state_unit)
    assert is_made_of(grid.tile, staged_unit, shape)


@pytest.mark.parametrize(
    ("shape", "chunks", "unit", "staged"),
    [
        ((16384, 16384), (1024, 1024), (1024, 1024), False),
        ((16384, 16384), (32, 32), (1024, 1024), False),
        ((16384, 16384), (1, 16384), (1024, 1024), False),
        ((1024, 512, 512), (64, 64, 64), (64, 64, 64), False),
        ((64, 2048, 2048), (64, 64, 64), (1, 512, 512), False),
        ((16384, 16384), (16384, 16384), (1024, 1024), True),
        ((200_000, 200_000), (1, 200_000), (1024, 1024), True),
    ],
)
def test_awkward_chunks_are_fitted_or_staged(shape, chunks, unit, staged):
    tile = tile_for(shape, chunks, unit)
    grid, halos = TileGrid(shape, tile), (0, 12, 12)[-len(shape) :]
    assert math.prod(tile) <= 4608**2
    assert needs_rechunking(raster(shape, chunks), grid, halos) == staged
    assert staged or grid.decodes_per_pixel(chunks, halos) <= 4


def test_one_giant_chunk_is_staged_and_gives_the_same_pixels(tmp_path):
    image, stages = noisy_counts(), set()
    source = save(tmp_path / "in.zarr", image, image.shape)
    mgtiles.denoise_file(
        source, tmp_path / "out.zarr", tile=50, chunks=50, progress=lambda p: stages.add(p.stage)
    )
    assert stages == {"stage-source", "denoise-round-1"}
    np.testing.assert_array_equal(load(tmp_path / "out.zarr"), mgtiles.denoise(image, tile=50))


@pytest.mark.parametrize(
    ("shape", "declared", "given", "channel_axis", "letters"),
    [
        ((9, 9, 4), None, None, None, "YXC"),
        ((9, 9, 5), None, None, None, "ZYX"),
        ((3, 9, 9), None, None, None, "ZYX"),
        ((9, 3, 3), None, None, None, "ZYX"),
        ((2, 2, 2, 9, 9), None, None, -3, "TZCYX"),
        ((9, 9, 3), "ZYX", None, None, "ZYX"),
        ((3, 9, 9), "ZYX", None, 0, "CYX"),
        ((3, 9, 9), "ZYX", "YXT", None, "YXT"),
    ],
)
def test_axes(shape, declared, given, channel_axis, letters):
    assert resolve_axes(shape, declared, given, channel_axis).letters == letters
