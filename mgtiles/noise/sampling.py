"""Where to look: a bounded sample of windows that no tiling or chunking can change."""

from __future__ import annotations

import builtins
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mgtiles.noise.blocks import Floats, Mask

Shape = tuple[int, int, int, int]  # slices, channels, height, width

SIDE = 64
FIRST_LOOK = 64  # windows; each later look takes GROWTH times as many
GROWTH = 4
LOOKS = 3
ENOUGH = 16  # windows that are not blank
MAX_VALUES = 2**22  # in one look, over all channels


class SampleWindow(NamedTuple):
    slice: int  # flat index over all slice axes
    rows: builtins.slice
    columns: builtins.slice


Reader = Callable[[list[SampleWindow]], list[Floats]]


def window_shape(shape: Shape) -> tuple[int, int]:
    """A square, stretched along a thin image and shrunk for very many channels."""
    _, channels, height, width = shape
    side = SIDE if channels <= 32 else SIDE // 2
    rows = min(height, max(side, side**2 // width))
    return rows, min(width, max(side, side**2 // rows))


def looks(shape: Shape) -> Iterator[list[SampleWindow]]:
    """Ever denser samples, each spread over the whole image. No window is in two of them."""
    slices, channels, height, width = shape
    rows, columns = window_shape(shape)
    down, across = -(-height // rows), -(-width // columns)
    cells = slices * down * across
    affordable = max(4, MAX_VALUES // (channels * rows * columns))
    first = FIRST_LOOK * (GROWTH if rows * columns < SIDE**2 / GROWTH else 1)

    def spot(cell: int) -> SampleWindow:
        index, rest = divmod(cell, down * across)
        y = min(rest // across * rows, height - rows)
        x = min(rest % across * columns, width - columns)
        return SampleWindow(index, slice(y, y + rows), slice(x, x + columns))

    # One cell from anywhere in each stratum: a regular lattice could fall in step with a mosaic.
    # Python promises this generator's sequence across versions.
    jitter = random.Random(0)
    seen: set[int] = set()
    for look in range(LOOKS):
        count = min(cells, affordable, first * GROWTH**look)
        starts = [stratum * cells // count for stratum in range(count + 1)]
        chosen = {a + int(jitter.random() * (b - a)) for a, b in pairwise(starts)} - seen
        seen |= chosen
        if chosen:
            yield [spot(cell) for cell in sorted(chosen)]


@dataclass(frozen=True)
class Sample:
    first: list[Floats]  # evenly spread, whatever they show
    windows: Floats  # (windows, channels, h, w): the first look, and what later ones found
    coverage: float  # the share of the image that was read


def take_sample(read: Reader, shape: Shape, channels: list[int]) -> Sample:
    """Look again while any of `channels` is nearly all blank; a third time only if all are."""
    plan = looks(shape)
    first = read(next(plan))
    windows, count = np.stack(first), len(first)
    for blank, needed in ((np.any, ENOUGH), (np.all, ENOUGH // GROWTH)):
        lacking = _varies(windows)[:, channels].sum(axis=0) < needed
        if not channels or not blank(lacking) or not (spots := next(plan, None)):
            break
        count += len(spots)
        wanted = np.array(channels)[lacking]
        found = [window for window in read(spots) if _varies(window)[wanted].any()]
        if found:
            windows = np.concatenate([windows, found[:: 1 + len(found) // len(first)]])
    return Sample(first, windows, min(1.0, count * first[0].size / math.prod(shape)))


def _varies(windows: Floats) -> Mask:
    flat = windows.reshape(*windows.shape[:-2], -1)
    varies: Mask = np.fmax.reduce(flat, axis=-1) > np.fmin.reduce(flat, axis=-1)
    return varies
