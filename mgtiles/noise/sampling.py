"""A bounded sample of windows that no tiling or chunking can change."""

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
FIRST_PASS = 64  # windows; each later pass takes GROWTH times as many
GROWTH = 4
PASSES = 3
ENOUGH = 16  # windows that are not blank
MAX_VALUES = 2**22  # in one pass, over all channels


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


def sample_passes(shape: Shape) -> Iterator[list[SampleWindow]]:
    """Ever denser samples, each spread over the whole image. No window is in two of them."""
    slices, channels, height, width = shape
    rows, columns = window_shape(shape)
    down, across = -(-height // rows), -(-width // columns)
    cells = slices * down * across
    affordable = max(4, MAX_VALUES // (channels * rows * columns))
    first = FIRST_PASS * (GROWTH if rows * columns < SIDE**2 / GROWTH else 1)

    def window(cell: int) -> SampleWindow:
        index, rest = divmod(cell, down * across)
        y = min(rest // across * rows, height - rows)
        x = min(rest % across * columns, width - columns)
        return SampleWindow(index, slice(y, y + rows), slice(x, x + columns))

    if cells <= min(first, affordable):
        yield list(map(window, range(cells)))
        return
    # One cell from anywhere in each stratum: a regular lattice could fall in step with a mosaic.
    # Python promises this generator's sequence across versions.
    jitter = random.Random(0)
    seen: set[int] = set()
    for number in range(PASSES):
        count = min(cells, affordable, first * GROWTH**number)
        starts = [stratum * cells // count for stratum in range(count + 1)]
        chosen = {a + int(jitter.random() * (b - a)) for a, b in pairwise(starts)} - seen
        seen |= chosen
        if chosen:
            yield [window(cell) for cell in sorted(chosen)]


@dataclass(frozen=True)
class Sample:
    first: list[Floats]  # evenly spread, whatever they show
    windows: Floats  # (windows, channels, h, w): the first pass, and what later ones found
    places: list[SampleWindow]  # of `windows`
    coverage: float  # the share of the image that was read


def take_sample(read: Reader, shape: Shape, channels: list[int], *, past_quiet: bool) -> Sample:
    """Read again while any of `channels` is nearly all blank; a third time only if all are.

    With `past_quiet`, the second pass is also made if nearly all is an even, quiet ground.
    """
    passes = sample_passes(shape)
    places = next(passes)
    windows, count = np.array(read(places)), len(places)
    first = list(windows)
    shows = _stands_out(windows) if past_quiet else varies
    for blank, needed in ((np.any, ENOUGH), (np.all, ENOUGH // GROWTH)):
        lacking = shows(windows)[:, channels].sum(axis=0) < needed
        if not channels or not blank(lacking) or not (further := next(passes, None)):
            break
        count += len(further)
        wanted = np.array(channels)[lacking]
        pairs = zip(further, read(further), strict=True)
        found = [(place, window) for place, window in pairs if shows(window)[wanted].any()]
        if found := found[:: 1 + len(found) // len(first)]:
            places = places + [place for place, _ in found]
            windows = np.concatenate([windows, [window for _, window in found]])
        shows = varies
    return Sample(first, windows, places, min(1.0, count * first[0].size / math.prod(shape)))


def varies(windows: Floats) -> Mask:
    """Whether each window has two different values, over the last two axes. NaN is no value."""
    return _extent(windows) > 0


def _extent(windows: Floats) -> Floats:
    flat = windows.reshape(*windows.shape[:-2], -1)
    with np.errstate(all="ignore"):
        return np.asarray(np.fmax.reduce(flat, axis=-1) - np.fmin.reduce(flat, axis=-1))


def _stands_out(sample: Floats) -> Callable[[Floats], Mask]:
    """A test for windows that vary clearly more than the quietest in `sample`, by channel."""
    ground = np.sort(np.nan_to_num(_extent(sample)), axis=0)[len(sample) // 10]
    return lambda windows: _extent(windows) / 1.5 > ground
