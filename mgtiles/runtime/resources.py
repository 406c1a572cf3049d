"""Refuse a job that the workers' memory or the disk cannot hold."""

from __future__ import annotations

from mgtiles.arrays.grid import TileGrid
from mgtiles.errors import InputError
from mgtiles.formatting import byte_size
from mgtiles.runtime.context import JobContext

BEST_COMPRESSION = 0.25  # noisy pixels hardly ever shrink below this share


def check_memory(task_memory: float, grid: TileGrid, context: JobContext) -> None:
    capacity = context.capacity
    memory = capacity.memory_per_thread
    if context.workers.share_memory:
        memory *= capacity.threads / min(capacity.threads, len(grid))
    if task_memory > memory:
        raise InputError(
            f"tiles of {' x '.join(map(str, grid.tile))} need {byte_size(task_memory)} for "
            f"each thread, which has {byte_size(max(memory, 0))}: choose a smaller tile, chunks "
            "or shards, or give fewer threads more memory"
        )
    context.workers.tasks_that_fit = int(min(capacity.memory_per_thread / task_memory, 100))


def check_space(what: str, size: float, busy_share: float, free: int | None) -> None:
    """Refuse only what cannot fit however well it compresses. Blank areas take no room."""
    least = size * busy_share * BEST_COMPRESSION
    if free is not None and least > free:
        raise OSError(
            f"{what} needs {byte_size(size)} before compression, and its disk has "
            f"{byte_size(free)} free: make room, or put it elsewhere"
        )
