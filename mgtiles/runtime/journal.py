"""What a job remembers of its steps and its tiles.

A job is resumed by running it again: each step that the journal recalls is skipped.
"""

from __future__ import annotations

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mgtiles.io import Location
from mgtiles.runtime.lease import LeaseToken
from mgtiles.runtime.reads import Read, WithReads

Task = Callable[[int], Mapping[str, Any] | None]
TaskWithReads = Callable[[int], tuple[Any, Sequence[Read]]]
RECORDS_PER_FOLDER = 4096
OPEN = "open"  # a file among a step's tile records; without it, none can be added
FLOAT = "$float"  # the key of an object that stands for NaN or an infinity
READS = "reads"


class Journal:
    """The journal of a job that does not outlive its process: it keeps nothing."""

    resumed = False

    def recall(self, step: str) -> Any:
        """Return what an earlier run recorded for `step`, or None."""
        return None

    def record(self, step: str, value: Any) -> Any:
        """Mark `step` as done, and return `value` as it comes back from JSON."""
        return json.loads(json.dumps(value))

    def recording(self, step: str, task: Task) -> TaskWithReads:
        """Return `task`, made to keep each result until `step` is recorded."""
        return WithReads(task)

    def keep_reads(self, reads: Sequence[Read], step: str = "plans") -> None:
        """Keep the checksums of what finished tasks of `step` read from the source."""


class FolderJournal(Journal):
    """A journal in a checkpoint. docs/internals/storage.md gives its files."""

    def __init__(self, folder: Location, token: LeaseToken, *, resumed: bool) -> None:
        self._folder = folder
        self._token = token
        self.resumed = resumed
        self._with_tiles: set[str] = set()

    def recall(self, step: str) -> Any:
        if not self.resumed:
            return None
        try:
            value = _from_json(self._step_file(step).read_bytes())
        except (FileNotFoundError, ValueError):  # format 1 did not sync, so a file can be empty
            return None
        return True if value is None else value  # format 1 has null for a step with no result

    def record(self, step: str, value: Any) -> Any:
        text = json.dumps(_tag_floats(value), allow_nan=False).encode()
        self._token.check()
        self._step_file(step).write_bytes(text, durable=True)
        if step in self._with_tiles:
            self._remove_tile_records(step)
        return _from_json(text)

    def recording(self, step: str, task: Task) -> TaskWithReads:
        folder = self._folder / "tasks" / step
        may_be_done = self.resumed and folder.exists()
        self._token.check()
        (folder / OPEN).write_bytes(b"")
        self._with_tiles.add(step)
        return _Recording(task, folder, self._token, may_be_done)

    def keep_reads(self, reads: Sequence[Read], step: str = "plans") -> None:
        if reads:
            text = json.dumps(reads).encode()
            name = hashlib.sha256(text).hexdigest()[:16]
            self._token.check()
            (self._folder / READS / step / f"{name}.json").write_bytes(text, durable=True)

    def kept_reads(self) -> KeptReads:
        """Return every read of the source that stands behind the finished work."""
        tiles = {}
        for step in (self._folder / "tasks").children():
            if self.recall(step) is None:
                names = (self._folder / "tasks" / step).descendants()
                numbers = [int(Path(name).stem) for name in names if name.endswith(".npz")]
                tiles[step] = max(numbers, default=-1) + 1
        # Rounds that read the same windows leave files of the same name, and one will do.
        paths = map(Path, (self._folder / READS).descendants())
        lists = {p.name: p for p in paths if p.suffix == ".json" and p.parent.name not in tiles}
        return KeptReads(self._folder, [path.as_posix() for path in lists.values()], tiles)

    def has_finished_work(self) -> bool:
        """Return whether a tile is done, or a step that is more than a plan."""
        steps = (self._folder / "steps").children()
        if any("plan" not in step and not step.startswith(".") for step in steps):
            return True
        return any(name.endswith(".npz") for name in (self._folder / "tasks").descendants())

    def forget(self, *prefixes: str) -> None:
        """Have the steps that begin with one of `prefixes` done again."""
        for kind in ("steps", "tasks"):
            for name in (self._folder / kind).children():
                if name.startswith(prefixes):
                    (self._folder / kind / name).remove()

    def _step_file(self, step: str) -> Location:
        return self._folder / "steps" / f"{step}.json"

    def _remove_tile_records(self, step: str) -> None:
        (self._folder / "tasks" / step / OPEN).remove()
        (self._folder / "tasks" / step).remove()


@dataclass(frozen=True)
class KeptReads:
    """A numbered list, small enough to send to workers, of the files that hold a job's reads."""

    folder: Location
    lists: Sequence[str]  # of finished steps
    tiles: Mapping[str, int]  # how many tile records each step under way may have

    def __len__(self) -> int:
        return len(self.lists) + sum(self.tiles.values())

    def __getitem__(self, index: int) -> Sequence[Read]:
        for step, count in self.tiles.items():
            if index < count:
                record = _load_record(self.folder / "tasks" / step / _record_name(index))
                return [] if record is None else record[1]
            index -= count
        return json.loads((self.folder / READS / self.lists[index]).read_bytes())


@dataclass(frozen=True)
class _Recording:
    """The record is written once the task's data is on the disk, and is the only proof of that."""

    task: Task
    folder: Location
    token: LeaseToken
    may_be_done: bool

    def __call__(self, index: int) -> tuple[Any, Sequence[Read]]:
        name = _record_name(index)
        if self.may_be_done and (known := _load_record(self.folder / name)):
            return known
        self.token.check()
        stats, reads = WithReads(self.task)(index)
        record = io.BytesIO()
        np.savez(record, **{**(stats or {}), READS: np.array(reads, np.int64)})
        self.token.check()
        # On a disk, a late twin must not bring back a folder. In a store that costs a request.
        witness = OPEN if self.folder.is_local else None
        self.folder.write_many([(name, record.getvalue())], witness=witness)
        return stats, reads


def _record_name(index: int) -> str:
    return f"{index // RECORDS_PER_FOLDER}/{index}.npz"


def _load_record(file: Location) -> tuple[dict[str, Any], Sequence[Read]] | None:
    try:
        stats: dict[str, Any] = {**np.load(io.BytesIO(file.read_bytes())), "recalled": True}
    except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
        return None  # not done, or cut short by a crash of the machine
    return stats, stats.pop(READS).tolist() if READS in stats else []


def _tag_floats(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _tag_floats(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tag_floats(item) for item in value]
    is_special = isinstance(value, float) and not math.isfinite(value)
    return {FLOAT: str(float(value))} if is_special else value


def _from_json(text: bytes) -> Any:
    return json.loads(text, object_hook=lambda item: float(item[FLOAT]) if FLOAT in item else item)
