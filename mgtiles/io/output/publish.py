"""Move a finished output to its name, so that the name never holds half an image."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mgtiles.io.model import TaskSet
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.remote import RemotePath, concurrently
from mgtiles.io.storage.zarr_files import MARKERS, METADATA, in_writing_order, is_store

_FILES_PER_TASK = 256


def publish(staged: Location, target: Location, replaced: Location) -> Iterator[TaskSet]:
    """Replace `target` by `staged`. After a kill at any point, calling again finishes the work.

    `replaced` is a free name on the same disk or store, which the caller removes afterwards.
    """
    if not isinstance(staged, RemotePath):
        _rename(staged, target, replaced)
    elif is_store(staged):
        yield from _copy_store(staged, target, replaced)
    elif staged.exists() and not staged.children():
        yield TaskSet("publish", 1, partial(_copy_file, staged, target))
    if not target.exists():
        raise FileNotFoundError(f"the finished output {staged} is gone: run the job again")


def _rename(staged: Location, target: Location, replaced: Location) -> None:
    if not staged.exists():
        return
    # One file replaces another in a single step; a folder has to make way.
    if target.exists() and (Path(target.path).is_dir() or Path(staged.path).is_dir()):
        replaced.remove()
        target.rename(replaced)
    try:
        staged.rename(target)
    except BaseException:
        if replaced.exists() and not target.exists():
            replaced.rename(target)
        raise


def _copy_store(staged: RemotePath, target: Location, replaced: Location) -> Iterator[TaskSet]:
    """An object store has no rename: the old metadata goes first, and the new comes last."""
    assert isinstance(target, RemotePath)
    new, old = staged.descendants(), target.descendants()
    data = [name for name in new if not _is_metadata(name)]
    batches = [data[i : i + _FILES_PER_TASK] for i in range(0, len(data), _FILES_PER_TASK)]
    # Lists in the store keep the tasks small, however many chunks there are.
    replaced.write_many(
        (f"{n}.json", json.dumps(batch).encode()) for n, batch in enumerate(batches)
    )
    for names in reversed(in_writing_order(filter(_is_metadata, old))):
        target.write_many((name, None) for name in names)
    target.write_many((name, None) for name in set(old) - set(new))
    if batches:
        yield TaskSet("publish", len(batches), partial(_copy_batch, staged, target, replaced))
    for names in in_writing_order(filter(_is_metadata, new)):
        _copy(staged, target, names)
    # From here on `staged` is no store, so a later call cannot publish its half-removed remains.
    staged.write_many((name, None) for name in MARKERS)


def _is_metadata(name: str) -> bool:
    return name.rpartition("/")[2] in METADATA


def _copy_file(staged: RemotePath, target: Location, _: int) -> None:
    staged.copy_to(target)


def _copy_batch(staged: RemotePath, target: Location, replaced: Location, number: int) -> None:
    _copy(staged, target, json.loads((replaced / f"{number}.json").read_bytes()))


def _copy(staged: RemotePath, target: Location, names: list[str]) -> None:
    concurrently(lambda name: (staged / name).copy_to(target / name), names)
