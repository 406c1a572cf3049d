"""Join small task sets, so that a plate of many fields does not wait on each in turn."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from mgtiles.io.model import TaskSet

_PARTS_PER_SET = 32  # every task carries all of its set's parts


def joined(name: str, parts: Sequence[TaskSet]) -> Iterator[TaskSet]:
    """Yield the tasks of `parts`, which must not depend on each other, in few sets."""
    parts = [part for part in parts if part.count]
    for number, first in enumerate(range(0, len(parts), _PARTS_PER_SET)):
        group = tuple(parts[first : first + _PARTS_PER_SET])
        count = sum(part.count for part in group)
        yield TaskSet(f"{name}-part-{number + 1}" if number else name, count, partial(_run, group))


def _run(parts: tuple[TaskSet, ...], number: int) -> None:
    for part in parts:
        if number < part.count:
            part.task(number)
            return
        number -= part.count
