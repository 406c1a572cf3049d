"""Dask graphs that cost nothing until a part of them is computed.

`map_overlap` would do the same work, but it writes out the tasks of every chunk before it can
drop those that a slice does not need. That takes many seconds for an image of 10,000 chunks.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.array.chunk import getitem
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import List, Task, TaskRef

from mgtiles.arrays.boxes import Box, Shape, grow, with_halo
from mgtiles.arrays.raster import Raster
from mgtiles.arrays.selection import joined
from mgtiles.jobs.lazy_chunks import Chunks

WindowFunction: TypeAlias = Callable[[Any, Box, Box], Any]  # (pixels, window, core) -> the core


def map_windows(
    function: WindowFunction, array: da.Array, chunks: Chunks, halo: Shape, meta: Any, label: str
) -> da.Array:
    """Return an array with `chunks`, each made by `function` from `array`'s window around it."""
    name = f"{label}-{tokenize(function, array.name, chunks, halo)}"
    layer = _WindowLayer(name, function, array.name, _edges(array.chunks), _edges(chunks), halo)
    return _collection(name, layer, array, chunks, meta)


def read_boxes(array: da.Array, boxes: Sequence[Box], client: Any) -> list[Any]:
    """Return the pixels of `boxes`, from one computation in which each chunk is made once."""
    name, edges = f"sample-{tokenize(array.name, boxes)}", _edges(array.chunks)
    tasks: dict[Any, Task] = {}
    joins = []
    for number, box in enumerate(boxes):
        pieces, counts = _pieces((f"cut-{name}", number), array.name, edges, box)
        tasks |= pieces
        joins.append(Task(None, partial(_join, counts), *map(TaskRef, pieces)))
    tasks[name,] = Task((name,), list, List(*joins))
    return (
        _collection(name, tasks, array, (), array._meta)
        .to_delayed()
        .item()
        .compute(scheduler=client)
    )


def _collection(name: str, layer: Any, source: Any, chunks: Chunks, meta: Any) -> da.Array:
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[source])
    return da.Array(graph, name, chunks, meta=meta)


def _edges(chunks: Chunks) -> list[list[int]]:
    return [[0, *accumulate(map(int, lengths))] for lengths in chunks]


def _overlaps(edges: list[int], span: slice) -> list[tuple[int, slice]]:
    """Return the chunks under `span` along one axis, and the part of each."""
    return [
        (n, slice(max(span.start - edges[n], 0), min(span.stop, edges[n + 1]) - edges[n]))
        for n in range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
    ]


def _pieces(
    prefix: tuple[Any, ...], source: str, edges: list[list[int]], box: Box
) -> tuple[dict[Any, Task], Shape]:
    """Return a task for each chunk's part of `box`, and how many there are along each axis."""
    overlaps = list(map(_overlaps, edges, box))
    tasks = {}
    for parts in product(*overlaps):
        chunk, part = zip(*parts, strict=True)
        key = (*prefix, *chunk)
        tasks[key] = Task(key, getitem, TaskRef((source, *chunk)), part)
    return tasks, tuple(map(len, overlaps))


def _join(counts: Shape, *pieces: Any) -> Any:
    return joined(pieces, counts)


class _WindowLayer(Layer):
    """Makes a chunk's tasks when it is asked for: one for each piece of its window, and its own.

    The key of a piece is `("cut-" + name, *position of the chunk, *position in the source)`.
    """

    has_legacy_tasks = False

    def __init__(
        self,
        name: str,
        function: WindowFunction,
        source: str,
        source_edges: list[list[int]],
        edges: list[list[int]],
        halo: Shape,
    ) -> None:
        super().__init__()
        self._name, self._piece_name, self._function = name, f"cut-{name}", function
        self._source, self._source_edges = source, source_edges
        self._edges, self._halo = edges, halo

    def _positions(self) -> Iterator[Shape]:
        return product(*(range(len(edges) - 1) for edges in self._edges))

    def _tasks(self, position: Shape) -> dict[Any, Task]:
        core = tuple(slice(e[n], e[n + 1]) for e, n in zip(self._edges, position, strict=True))
        window = with_halo(core, self._halo, tuple(edges[-1] for edges in self._edges))
        prefix, key = (self._piece_name, *position), (self._name, *position)
        pieces, counts = _pieces(prefix, self._source, self._source_edges, window)
        call = _OnWindow(self._function, window, core, counts)
        return pieces | {key: Task(key, call, *map(TaskRef, pieces))}

    def _position_of(self, key: Any) -> Shape | None:
        is_ours = isinstance(key, tuple) and key[0] in (self._name, self._piece_name)
        return key[1 : 1 + len(self._edges)] if is_ours else None

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, dict[Any, Any]]:
        tasks: dict[Any, Task] = {}
        for position in set(map(self._position_of, keys)):
            if position is not None:
                tasks |= self._tasks(position)
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        # Dask takes a key off its list of needs once it has passed it, so chunks precede pieces.
        return MaterializedLayer(tasks, self.annotations), dict(reversed(needs.items()))

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> set[Any]:
        return {(self._name, *position) for position in self._positions()}

    def __getitem__(self, key: Any) -> Task:
        if (position := self._position_of(key)) is None:
            raise KeyError(key)
        return self._tasks(position)[key]

    def __iter__(self) -> Iterator[Any]:
        return (key for position in self._positions() for key in self._tasks(position))

    def __len__(self) -> int:
        pieces = (
            sum(len(_overlaps(source, grow(slice(*ends), halo, own[-1]))) for ends in pairwise(own))
            for own, source, halo in zip(self._edges, self._source_edges, self._halo, strict=True)
        )
        return math.prod(len(own) - 1 for own in self._edges) + math.prod(pieces)


@dataclass(frozen=True)
class _OnWindow:
    function: WindowFunction
    window: Box
    core: Box
    counts: Shape  # of the pieces along each axis

    def __call__(self, *pieces: Any) -> Any:
        return self.function(joined(pieces, self.counts), self.window, self.core)


def from_raster(raster: Raster, chunks: Shape, meta: Any, *, in_memory: bool) -> da.Array:
    """Return a raster as a Dask array. One in a file is only a reference, so each task has it."""
    return da.from_array(
        _Indexable(raster),
        chunks,
        name=False,
        asarray=False,
        fancy=False,
        meta=meta,
        inline_array=not in_memory,
    )


class _Indexable:
    """A raster that takes integers and slices, as Dask gives them."""

    def __init__(self, raster: Raster) -> None:
        self._raster, self.shape, self.dtype = raster, raster.shape, raster.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, index: Sequence[Any]) -> Any:
        index = [*index, *[slice(None)] * (self.ndim - len(index))]
        taken = [range(size)[item] for size, item in zip(self.shape, index, strict=True)]
        if any(isinstance(item, range) and not item for item in taken):
            return np.empty([len(item) for item in taken if isinstance(item, range)], self.dtype)
        ends = ((item[0], item[-1]) if isinstance(item, range) else (item,) for item in taken)
        values = self._raster.read(tuple(slice(min(pair), max(pair) + 1) for pair in ends))
        return values[
            tuple(slice(None, None, n.step) if isinstance(n, range) else 0 for n in taken)
        ]
