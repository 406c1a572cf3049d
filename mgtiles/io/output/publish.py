"""Move a finished output to its name, so that the name never holds half an image."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mgtiles.io.model import TaskSet
from mgtiles.io.storage.local import LocalPath
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.remote import RemotePath, concurrently
from mgtiles.io.storage.zarr_files import MARKERS, METADATA, in_writing_order, is_store

_FILES_PER_TASK = 256


def publish(staged: Location, target: Location, replaced: Location) -> Iterator[TaskSet]:
    """Replace `target` by `staged`. After a kill at any point, calling again finishes the work.

    `replaced` is a free name on the same disk or store, which the caller removes afterwards.
    """
    if isinstance(staged, LocalPath):
        _rename(staged, target, replaced)
    elif files := staged.descendants():
        yield from _copy_folder(staged, files, target, replaced)
    elif staged.exists():
        yield TaskSet("publish", 1, partial(_copy_file, staged, target))
    if not target.exists():
        raise FileNotFoundError(f"the finished output {staged} is gone: run the job again")


def _rename(staged: LocalPath, target: Location, replaced: Location) -> None:
    if not staged.exists():
        return
    staged.sync()  # what is inside a folder was synced by the workers that wrote it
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


def _copy_folder(
    staged: Location, new: list[str], target: Location, replaced: Location
) -> Iterator[TaskSet]:
    """An object store has no rename, so the files by which a reader opens the folder go last."""
    old = target.descendants()
    is_zarr = any(name in MARKERS for name in new)
    # After the last copy the clean-up begins, and what it leaves must not be published again.
    # A file marks that point. Version 0.1 marked it by removing the metadata of `staged`.
    done = staged.parent / f"{staged.name}.published"
    has_begun = (replaced / "0.json").exists()
    if done.exists() or (has_begun and not is_zarr and is_store(target)):
        return
    if not is_zarr and not has_begun:
        target.remove()  # or the old slices would pass for some of the new
        old = []
    last = in_writing_order(filter(_is_metadata, new)) if is_zarr else [new[:1]]
    data = sorted(set(new).difference(*last))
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
    for names in last:
        _copy(staged, target, names)
    done.write_bytes(b"")


def _is_metadata(name: str) -> bool:
    return name.rpartition("/")[2] in METADATA


def _copy_file(staged: Location, target: Location, _: int) -> None:
    assert isinstance(staged, RemotePath)
    staged.copy_to(target)


def _copy_batch(staged: Location, target: Location, replaced: Location, number: int) -> None:
    _copy(staged, target, json.loads((replaced / f"{number}.json").read_bytes()))


def _copy(staged: Location, target: Location, names: list[str]) -> None:
    assert isinstance(staged, RemotePath)
    concurrently(lambda name: (staged / name).copy_to(target / name), names)
