"""Filter a window piece by piece and slice by slice, so that the sums stay in the cache."""

from __future__ import annotations

import threading
from itertools import pairwise, product
from math import nan, prod

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen.layout import Arena, address
from mgtiles.backends.cpu.codegen.simd import LANES
from mgtiles.backends.cpu.codegen.wavefront import Stage, Timing, Wavefront, stage
from mgtiles.backends.cpu.refine import blocks as kernels
from mgtiles.backends.cpu.refine.blocks import PITCH, Field, aligned, filter_blocks
from mgtiles.backends.cpu.refine.guard import weigh_evidence, write_result
from mgtiles.backends.refine import BLOCKS, GUARD_RADIUS, Refinement

Pixels = NDArray[np.float32]

LARGEST_PIECE = {False: (640, 640), True: (176, 640)}  # by `three_d`; with margins, in a PITCH

_kept = threading.local()


def run(request: Refinement) -> Pixels:
    """The filtered core."""
    result = np.empty([part.stop - part.start for part in request.core], np.float32)
    if result.size:
        cuts = map(_split, request.core[1:], LARGEST_PIECE[request.three_d])
        for rows, columns in product(*cuts):
            top, left = rows.start - request.core[1].start, columns.start - request.core[2].start
            _Piece(request, rows, columns, result[:, top:, left:]).run()
    return result


def _split(part: slice, most: int) -> list[range]:
    count = -(-(part.stop - part.start) // most)
    edges = (part.start + (part.stop - part.start) * i // count for i in range(count + 1))
    return [range(*pair) for pair in pairwise(edges)]


def _borrow(shape: tuple[int, ...]) -> Pixels:
    """This thread's buffer, on huge pages. It is kept, as fresh pages cost more than filling."""
    size = prod(shape)
    if len(getattr(_kept, "floats", ())) < size:
        _kept.floats = Arena().empty(size)
    return np.reshape(_kept.floats[:size], shape)


class _Piece:
    """Some rows and columns of the core, through all its slices.

    A ring holds the fields of as many slices as a block is deep, with a margin round the piece.
    Each step loads one slice, filters the blocks that end at it, and writes the oldest slice.
    """

    def __init__(self, request: Refinement, rows: range, columns: range, result: Pixels) -> None:
        self._request, self._rows, self._columns, self._result = request, rows, columns, result
        shapes = BLOCKS[request.three_d]
        self._grids = [(blocks, shift) for blocks in shapes for shift in blocks.shifts]
        self._depth = max(blocks.depth for blocks in shapes)
        self._margin = max(blocks.side for blocks in shapes) - 1 + GUARD_RADIUS
        height = (len(rows) + 2 * self._margin) | 1
        slots = min(self._depth, len(request.noisy))
        self._ring = _borrow((slots, height, len(Field), PITCH))
        used = len(columns) + 2 * self._margin
        self._ring[..., used : used + 2 * LANES] = 0  # vectors overhang the last column
        self._slots = [address(each) for each in self._ring]
        self._scratch = aligned((max(kernels.SCRATCH_FLOATS, len(Field) * PITCH),))
        self._scratch.fill(0)
        self._layers = np.zeros((len(self._grids), 2 + self._depth), np.int64)
        self._scratch_at, self._layers_at = address(self._scratch), address(self._layers)
        self._addresses = np.zeros(4, np.int64)
        self._tables: dict[tuple[int, int, int], tuple[int, Pixels]] = {}

    def run(self) -> None:
        request, wanted = self._request, self._request.core[0]
        wavefront = Wavefront(1, [*map(self._block_stage, range(len(self._grids))), *self._guard()])
        first = max(wanted.start - self._depth + 1, 0)
        for newest in range(first, wanted.stop + self._depth - 1):
            if newest < len(request.noisy):
                self._load(newest)
            z = newest - self._depth + 1
            if self._depth > 1 or z == wanted.start:
                self._choose_layers(z)
            if z >= wanted.start:
                pilot = request.pilot[z, self._rows.start :, self._columns.start :]
                arrays = request.noisy[z], pilot, self._result[z - wanted.start]
                self._addresses[:] = self._slots[z % len(self._slots)], *map(address, arrays)
            wavefront.run()

    def _choose_layers(self, z: int) -> None:
        """Point each grid at its blocks that start at slice `z`, which may lie before the first."""
        request = self._request
        self._layers[:, 0] = 0
        for layer, (blocks, shift) in zip(self._layers, self._grids, strict=True):
            slices = range(max(z, 0), min(z + blocks.depth, len(request.noisy)))
            is_due = (z + request.origin[0] - shift[0]) % blocks.depth == 0
            if is_due and slices.stop > request.core[0].start:
                key = blocks.depth, blocks.side, len(slices)
                if key not in self._tables:
                    tables = kernels.tables(request.three_d, blocks, len(slices), request.noise)
                    self._tables[key] = address(tables), tables
                slots = (self._slots[each % len(self._slots)] for each in slices)
                layer[: 2 + len(slices)] = len(slices), self._tables[key][0], *slots

    def _block_stage(self, number: int) -> Stage:
        blocks, shift = self._grids[number]
        spans = []
        for axis, part in ((1, self._rows), (2, self._columns)):
            first = max(part.start - GUARD_RADIUS, 0)
            first -= (first + self._request.origin[axis] - shift[axis]) % blocks.side
            stop = min(part.stop + GUARD_RADIUS, self._request.noisy.shape[axis])
            spans.append((first - part.start + self._margin, stop - first))
        (top, height), (left, width) = spans
        return stage(
            filter_blocks,
            Timing(-(-height // blocks.side), top, blocks.side),
            self._layers_at + number * self._layers.strides[0],
            top * len(Field) * PITCH + left,
            -(-width // max(blocks.side, LANES)),
            self._scratch_at,
            depth=blocks.depth,
            side=blocks.side,
        )

    def _guard(self) -> tuple[Stage, Stage]:
        request, rows, columns = self._request, self._rows, self._columns
        first, apron = self._margin - GUARD_RADIUS, 2 * GUARD_RADIUS
        corner = first * (len(Field) * PITCH + 1)
        shared = address(self._addresses), corner, -(-(len(columns) + apron) // LANES)
        numbers = request.guard
        place = rows.start - GUARD_RADIUS, columns.start - GUARD_RADIUS, *request.noisy.shape[1:]
        sizes = len(columns), request.noisy.shape[2], self._result.strides[1] // 4
        scratch = self._scratch_at
        return (
            stage(weigh_evidence, Timing(len(rows) + apron, first), *shared, *place, numbers),
            stage(
                write_result, Timing(len(rows), first + apron), *shared, *sizes, scratch, numbers
            ),
        )

    def _load(self, z: int) -> None:
        """Beyond the window the pilot is mirrored, and there is no noise."""
        noisy, pilot = self._request.noisy[z], self._request.pilot[z]
        fields = self._ring[z % len(self._ring)].swapaxes(0, 1)
        wanted = [
            range(part.start - self._margin, part.stop + self._margin)
            for part in (self._rows, self._columns)
        ]
        there = tuple(
            slice(max(part.start, 0), min(part.stop, size))
            for part, size in zip(wanted, noisy.shape, strict=True)
        )
        rows, columns = here = tuple(
            slice(found.start - part.start, found.stop - part.start)
            for found, part in zip(there, wanted, strict=True)
        )
        fields[Field.TOTAL :, :, : len(wanted[1]) + 2 * LANES] = 0
        residual, guide = fields[: Field.TOTAL, : len(wanted[0]), : len(wanted[1])]
        with np.errstate(invalid="ignore"):
            np.subtract(noisy[there], pilot[there], out=residual[here])
        guide[here] = pilot[there]
        if np.isnan(residual[here].min()):
            absent = np.isnan(noisy[there])
            np.copyto(residual[here], 0, where=absent)
            np.copyto(guide[here], _mean_of_neighbours(noisy, pilot, there), where=absent)
        _extend(residual[rows].T, guide[rows].T, columns)
        _extend(residual, guide, rows)


def _extend(residual: Pixels, pilot: Pixels, known: slice) -> None:
    """Fill the rows before and after the `known` ones."""
    count = known.stop - known.start
    for part in (slice(0, known.start), slice(known.stop, len(pilot))):
        if part.start < part.stop:
            phase = (np.arange(part.start, part.stop) - known.start) % (2 * count)
            pilot[part] = pilot[known.start + np.minimum(phase, 2 * count - 1 - phase)]
            residual[part] = 0


def _mean_of_neighbours(noisy: Pixels, pilot: Pixels, box: tuple[slice, ...]) -> Pixels:
    """The mean of the pilot's present pixels among the 3 x 3 round each of `box`, or NaN."""
    around = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
    present = ~np.isnan(noisy[around])
    sums = np.pad(np.stack([np.where(present, pilot[around], 0), present]), [(0,), (1,), (1,)])
    sums = sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]
    values, counts = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    inner = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, around, strict=True))
    return np.divide(values, counts, out=np.full_like(values, nan), where=counts > 0)[*inner]
