"""Take a part of an image: some slices, some channels, or a region."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, TypeAlias

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, ceil_div
from mgtiles.arrays.raster import Raster
from mgtiles.errors import InputError
from mgtiles.validation import Selection, selection_text

# The positions kept on each axis: a range that counts up, or for channels any tuple.
Indices: TypeAlias = tuple[Sequence[int], ...]
AxisNames: TypeAlias = Sequence[Sequence[str]]  # for each axis, the names that it answers to

MOST_SKIPPED_PIXELS = 2**16  # reading past this many costs more than a second read


def find_axis(key: str | int, names: AxisNames) -> int | None:
    """Return the position of the axis that `key` names. An exact match beats one in other case."""
    if isinstance(key, int):
        return key % len(names) if -len(names) <= key < len(names) else None
    for fold in (str, str.lower):
        found = [axis for axis, own in enumerate(names) if fold(key) in map(fold, own)]
        if len(found) == 1:
            return found[0]
    return None


def resolve(
    selection: Selection | None,
    shape: Shape,
    names: AxisNames,
    channel_axis: int | None = None,
    channel_names: Sequence[str] = (),
) -> Indices:
    """Return the positions that `selection` keeps on each axis. An index keeps a range of one."""
    kept: dict[int, Sequence[int]] = {}
    for key, choice in (selection or {}).items():
        axis = find_axis(key, names)
        if axis is None:
            known = ", ".join(f"{own[0]} ({n})" for own, n in zip(names, shape, strict=True))
            raise InputError(f"select names the axis {key!r}, but the axes are {known}")
        if axis in kept:
            raise InputError(f"select names the axis {names[axis][0]} twice")
        labels = channel_names if axis == channel_axis else ()
        positions = _positions(choice, shape[axis], labels, names[axis][0])
        if not isinstance(positions, range) and axis != channel_axis:
            raise InputError(
                f"select {selection_text({key: choice})} is not evenly spaced and rising: "
                "only channels can be picked freely"
            )
        kept[axis] = positions
    return tuple(kept.get(axis, range(size)) for axis, size in enumerate(shape))


def _positions(choice: Any, size: int, labels: Sequence[str], axis: str) -> Sequence[int]:
    if isinstance(choice, slice):
        positions: Sequence[int] = range(size)[choice]
    else:
        items = choice if isinstance(choice, tuple) else (choice,)
        positions = tuple(_position(item, size, labels, axis) for item in items)
    text = selection_text({axis: choice})
    if not positions:
        raise InputError(f"select {text} takes nothing: the axis has length {size:,}")
    if isinstance(positions, tuple) and len(set(positions)) < len(positions):
        raise InputError(f"select {text} takes the same position twice")
    step = positions[1] - positions[0] if len(positions) > 1 else 1
    even = range(positions[0], positions[-1] + 1, max(step, 1))
    return even if isinstance(positions, range) or tuple(even) == positions else positions


def _position(item: int | str, size: int, labels: Sequence[str], axis: str) -> int:
    if isinstance(item, int) and -size <= item < size:
        return item % size
    # A number that is too large may be a name, such as the wavelength 488.
    for fold in (str, str.lower):
        found = [place for place, label in enumerate(labels) if fold(label) == fold(str(item))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"select: the channels {found} are all named {item!r}: give an index")
    named = f", or one of the names {', '.join(labels)}" if any(labels) else ""
    raise InputError(
        f"select {axis}={item} is not there: give an index from 0 to {size - 1}{named}"
    )


def is_whole(indices: Indices, shape: Shape) -> bool:
    return indices == tuple(map(range, shape))


def as_index(kept: Sequence[int]) -> slice | list[int]:
    return slice(kept.start, kept.stop, kept.step) if isinstance(kept, range) else list(kept)


def take(array: Any, indices: Indices) -> Any:
    """Return the part of an array, as a view where it can be one."""
    index = [as_index(kept) for kept in indices]
    array = array[tuple(item if isinstance(item, slice) else slice(None) for item in index)]
    for axis, item in enumerate(index):
        if isinstance(item, list):
            array = array[(*[slice(None)] * axis, item)]
    return array


def joined(pieces: Sequence[Any], counts: Shape) -> Any:
    """Return one array from a grid of pieces, `counts` along each axis and listed in C order."""
    join = np.ma.concatenate if any(map(np.ma.isMaskedArray, pieces)) else np.concatenate
    for axis, count in reversed(list(enumerate(counts))):
        if count > 1:
            pieces = [join(pieces[at : at + count], axis) for at in range(0, len(pieces), count)]
    return pieces[0]


@dataclass(frozen=True)
class SelectedRaster:
    """The pixels of `base` at `indices`. A read skips the chunks that hold none of them."""

    base: Raster
    indices: Indices

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.indices))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.base.dtype

    @property
    def chunks(self) -> Shape:
        steps = (kept.step if isinstance(kept, range) else 1 for kept in self.indices)
        return tuple(map(ceil_div, self.base.chunks, steps))

    def read(self, box: Box) -> Any:
        wanted = [kept[span] for kept, span in zip(self.indices, box, strict=True)]
        runs = [list(self._runs(wanted, axis)) for axis in range(len(wanted))]
        pieces = [self._read_around(piece) for piece in product(*runs)]
        return joined(pieces, tuple(map(len, runs)))

    def _runs(self, wanted: Sequence[Sequence[int]], axis: int) -> Iterator[Sequence[int]]:
        """Split an axis's positions wherever reading through the gap would waste work."""
        kept, start = wanted[axis], 0
        if not isinstance(kept, range) or kept.step > 1:
            decoded = list(map(max, map(len, wanted), self.base.chunks))
            across = math.prod(decoded) // decoded[axis]
            for place, (before, after) in enumerate(pairwise(kept), 1):
                skipped = abs(after - before) - 1
                if skipped >= self.base.chunks[axis] and skipped * across >= MOST_SKIPPED_PIXELS:
                    yield kept[start:place]
                    start = place
        yield kept[start:]

    def _read_around(self, wanted: Sequence[Sequence[int]]) -> Any:
        around = tuple(slice(min(kept), max(kept) + 1) for kept in wanted)
        inside = tuple(
            range(0, span.stop - span.start, kept.step)
            if isinstance(kept, range)
            else tuple(position - span.start for position in kept)
            for kept, span in zip(wanted, around, strict=True)
        )
        return take(self.base.read(around), inside)
