"""The chunks of lazy arrays: small enough to look at one, large enough to be worth a task."""

from __future__ import annotations

import math
from typing import TypeAlias

from mgtiles.arrays.axes import Axes
from mgtiles.arrays.boxes import Shape, extent, round_up, split_evenly
from mgtiles.denoising.recipe import Recipe

Chunks: TypeAlias = tuple[tuple[int, ...], ...]  # for each axis, the length of each chunk

SIDE = 512
NARROWEST_SIDE, WIDEST_SIDE = 32, 1024  # of a result's chunk
FEWEST_PIXELS, MOST_PIXELS = 2**16, 2**22


def source_chunks(shape: Shape, unit: Shape, axes: Axes) -> Shape:
    """Return chunks for an image that is decoded in `unit`s: whole units, about `SIDE` square."""
    chunk, (y, x) = list(map(min, unit, shape)), axes.plane

    def stretch(axis: int, size: int) -> None:
        chunk[axis] = min(round_up(max(size, 1), chunk[axis]), shape[axis])

    if axes.channel is not None and (axes.colour or axes.channel > max(y, x)):
        stretch(axes.channel, shape[axes.channel])
    stretch(x, SIDE)
    stretch(y, min(SIDE, MOST_PIXELS // chunk[x]))
    for axis in reversed(axes.slices):
        stretch(axis, chunk[axis] * (FEWEST_PIXELS // math.prod(chunk)))
    return tuple(chunk)


def result_chunks(chunks: Chunks, recipe: Recipe, tile: int | None) -> Chunks:
    """Return the input's chunks, split where they are slow to wait for and joined where thin."""
    axes, result = recipe.axes, list(chunks)
    for axis in axes.plane:
        if tile is not None:
            result[axis] = _regular(sum(chunks[axis]), tile)
        else:
            result[axis] = _bounded(chunks[axis], NARROWEST_SIDE, WIDEST_SIDE, SIDE)
    if axes.channel is not None and any(len(group) > 1 for group in recipe.encoding.groups):
        result[axes.channel] = (sum(chunks[axes.channel]),)
    for axis in axes.slices:
        # Slices that are coupled need a halo, which should not be most of the work.
        fewest = max(2 * recipe.halo[axis], 1)
        others = math.prod(max(lengths) for lengths in result) // max(result[axis])
        most = max(MOST_PIXELS // others, 2 * fewest - 1)
        result[axis] = _bounded(chunks[axis], fewest, most, fewest)
    return tuple(result)


def _bounded(lengths: tuple[int, ...], least: int, most: int, usual: int) -> tuple[int, ...]:
    if max(lengths) < least:
        return _regular(sum(lengths), round_up(usual, max(lengths)))
    parts = (split_evenly(slice(0, length), most) for length in lengths if length)
    return tuple(size for spans in parts for size in extent(tuple(spans)))


def _regular(size: int, step: int) -> tuple[int, ...]:
    return tuple(min(step, size - start) for start in range(0, size, step))
