"""Lay a cycle of `descent` out as stages: when each reaches a row, and what it keeps in cache."""

from __future__ import annotations

import math
from typing import NamedTuple

from mgtiles.backends.cpu.codegen.layout import CHUNK, Table
from mgtiles.backends.cpu.codegen.wavefront import Stage, Timing, stage
from mgtiles.backends.cpu.descent import backward, forward, iterates
from mgtiles.backends.cpu.descent.buffers import Buffers, Ring
from mgtiles.backends.protocol import Colours


class Correction(NamedTuple):
    size: int  # of a patch
    colours: Colours

    @property
    def lag(self) -> int:
        """In rows of patches, from the first colour to the last."""
        return backward.colour_lags(self.colours)[-1]

    @property
    def delay(self) -> int:
        """In rows of pixels: its own lag, a row of patches to set up and one to look ahead."""
        return (self.lag + 2) * self.size


class Problem(NamedTuple):
    """The rows of a nine-point problem."""

    loads: Table
    stiffness: Table
    correction: Table


def measurement(space: Buffers, curvature: str) -> list[Stage]:
    return _forward(space, curvature, None)


def cycle(
    space: Buffers, curvature: str, origin: tuple[int, int], corrections: tuple[Correction, ...]
) -> list[Stage]:
    """Row y goes forward at time y, and every later stage follows as closely as it can."""
    height, chunks = space.height, space.chunks
    # While the correction is still zero, the pixels' own problem needs no restriction.
    direct = corrections[0] if corrections and corrections[0].size == 1 else None
    coarse = corrections[1:] if direct else corrections
    delays = [1 + (direct.lag if direct else 0)]
    for each in coarse:
        delays.append(delays[-1] + each.delay)
    depth = 1 + (delays[-2] + coarse[-1].size if coarse else delays[0])
    reach = 2 * max((each.size for each in coarse), default=1)
    pixels = Problem(
        space.ring("force", Ring(height, chunks, depth, blank=math.nan, reach=reach)),
        space.ring("stiffness", Ring(height, chunks, depth, fields=4, reach=reach)),
        space.ring("correction", Ring(height, chunks, delays[-1] + 2, reach=reach)),
    )
    stages = _forward(space, curvature, pixels)
    if direct:
        stages.append(_relax(pixels, chunks, Timing(height, 1), origin[0] % 2, direct, False))
    else:
        stages.append(stage(backward.clear, Timing(height), chunks, pixels.correction))
    for each, delay in zip(coarse, delays, strict=False):
        stages += _correct_patches(space, origin, pixels, each, delay)
    moving = pixels.correction, space.current, space.previous
    return [*stages, stage(iterates.advance, Timing(height, delays[-1]), chunks, *moving)]


def _forward(space: Buffers, curvature: str, pixels: Problem | None) -> list[Stage]:
    """With no problem to set up, it only measures the energy."""
    height, chunks = space.height, space.chunks
    shares = space.ring("shares", Ring(height, chunks, depth=2, fields=4, blank=math.nan))
    pulls = space.ring("pulls", Ring(height + 2, chunks, depth=3, fields=2))[1:]
    inherited = pulls.copy()
    inherited[0] = space.ring("zeros", Ring(1, chunks, depth=1, fields=2))[0]
    first = stage(
        forward.forward,
        Timing(height),
        chunks,
        space.data,
        space.current,
        space.counted,
        inherited,
        pulls,
        shares,
        shares if pixels is None else pixels.stiffness,
        space.term,
        curvature=curvature,
        energy_only=pixels is None,
    )
    if pixels is None:
        return [first]
    return [first, stage(forward.join_pulls, Timing(height, 1), chunks, pulls, pixels.loads)]


def _correct_patches(
    space: Buffers, origin: tuple[int, int], pixels: Problem, correction: Correction, delay: int
) -> list[Stage]:
    """`delay` is how long after its forward step a row of the pixels' correction is ready."""
    size, lag = correction.size, correction.lag
    # The first patch has colour (0, 0), and may lie outside the window.
    top, left = (-(start % (2 * size)) for start in (origin[0], origin[1] - space.indent))
    rows = math.ceil((space.height - top) / size)
    chunks = math.ceil((space.indent + space.width - left) / (size * CHUNK))
    patches = Problem(*(space.ring(delay, Ring(rows, chunks, lag + 2, n)) for n in (2, 4, 1)))

    def lines(name: str, count: int) -> Table:
        """Plain rows of half the columns. Their margins hold a patch that starts further left."""
        fields = math.ceil(size / CHUNK)
        length = math.ceil(max(space.chunks, chunks * size) / (2 * fields))
        return space.ring(name, Ring(count, length, count, fields))

    placement = space.chunks, chunks, top, left // 2
    start = top + size + delay
    return [
        stage(
            backward.restrict,
            Timing(rows, start, size),
            *placement,
            *pixels,
            lines("sums", len(backward.LINES)),
            patches.loads,
            patches.stiffness,
            size=size,
        ),
        _relax(patches, chunks, Timing(rows, start + size, size), 0, correction, True),
        stage(
            backward.prolong,
            Timing(rows, start + (lag + 1) * size, size),
            *placement,
            space.height,
            patches.correction,
            lines("spread", 2),
            pixels.correction,
            size=size,
        ),
    ]


def _relax(
    problem: Problem, chunks: int, rows: Timing, parity: int, correction: Correction, patches: bool
) -> Stage:
    timing = rows._replace(rows=rows.rows + correction.lag)
    arguments = chunks, rows.rows, parity, *problem
    return stage(backward.relax, timing, *arguments, colours=correction.colours, patches=patches)
