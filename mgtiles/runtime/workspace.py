"""Where a job keeps its intermediate arrays, and what it remembers of its steps.

A job is resumed by running it again: each step that is remembered returns at once.
"""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import MemoryRaster, WritableRaster
from mgtiles.io import Location, scratch_array
from mgtiles.runtime.lease import LeaseToken

Task = Callable[[int], Mapping[str, Any] | None]
RECORDS_PER_FOLDER = 4096
MARKER = "mgtiles-scratch"


class Workspace:
    """In memory. It remembers nothing, for it does not outlive the process."""

    def __init__(self, xp: ModuleType = np) -> None:
        self._xp = xp
        self._arrays: dict[str, WritableRaster] = {}

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        """The array of this name, made of zeros if it is new."""
        if name not in self._arrays:
            self._arrays[name] = MemoryRaster(self._xp.zeros(shape, dtype))
        return self._arrays[name]

    def discard(self, name: str) -> None:
        self._arrays.pop(name, None)

    def free_bytes(self) -> int | None:
        """Room for arrays on disk, if that is where they go and it is known."""
        return None

    def recall(self, step: str) -> Any:
        return None

    def record(self, step: str, value: Any) -> Any:
        return json.loads(json.dumps(value))

    def recorded(self, step: str, task: Task) -> Task:
        """`task`, made to keep its result until `step` is remembered."""
        return task

    def guarded(self, raster: WritableRaster) -> WritableRaster:
        return raster


class ScratchWorkspace(Workspace):
    """Arrays in a folder that workers share."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder

    def prepare(self) -> Location:
        """Make the folder, and return a file in it that workers must be able to see."""
        marker = self.folder / MARKER
        marker.write_bytes(b"")
        return marker

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        return scratch_array(self.folder / name, shape, dtype, unit)

    def discard(self, name: str) -> None:
        (self.folder / name).remove()

    def free_bytes(self) -> int | None:
        return self.folder.free_bytes()


class DurableWorkspace(ScratchWorkspace):
    """Also keeps each step's and each task's result, in a checkpoint."""

    def __init__(
        self, scratch: Location, journal: Location, token: LeaseToken, resumed: bool
    ) -> None:
        super().__init__(scratch)
        self._journal = journal
        self._token = token
        self._resumed = resumed

    def prepare(self) -> Location:
        if (self._journal / MARKER).exists() and not (self.folder / MARKER).exists():
            raise FileNotFoundError(
                f"cannot resume: the job kept arrays in {self.folder}, which is gone; "
                "start again with overwrite and without resume"
            )
        return super().prepare()

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        # A job that never needs scratch can be resumed after its scratch was wiped.
        (self._journal / MARKER).write_bytes(b"")
        return super().array(name, shape, dtype, unit)

    def knows(self, step: str) -> bool:
        return self._resumed and self._file(step).exists()

    def has_finished_work(self) -> bool:
        steps = (self._journal / "steps").children()
        return bool((self._journal / "tasks").children()) or any("plan" not in s for s in steps)

    def recall(self, step: str) -> Any:
        if not self.knows(step):
            return None
        value = json.loads(self._file(step).read_bytes())
        return True if value is None else value

    def record(self, step: str, value: Any) -> Any:
        text = json.dumps(value)
        self._token.check()
        self._file(step).write_bytes(text.encode())
        (self._journal / "tasks" / step).remove()
        return json.loads(text)

    def recorded(self, step: str, task: Task) -> Task:
        folder = self._journal / "tasks" / step
        return _Recorded(task, folder, self._token, self._resumed and folder.exists())

    def guarded(self, raster: WritableRaster) -> WritableRaster:
        return _Guarded(raster, self._token, raster.shape, raster.dtype, raster.chunks)

    def _file(self, step: str) -> Location:
        return self._journal / "steps" / f"{step}.json"


@dataclass(frozen=True)
class _Recorded:
    """The record is written after the task's data, and is the only proof that it is done."""

    task: Task
    folder: Location
    token: LeaseToken
    may_be_done: bool

    def __call__(self, index: int) -> Mapping[str, Any] | None:
        file = self.folder / str(index // RECORDS_PER_FOLDER) / f"{index}.npz"
        if self.may_be_done:
            try:
                return {**np.load(io.BytesIO(file.read_bytes())), "recalled": True}
            except (FileNotFoundError, EOFError, zipfile.BadZipFile):
                pass  # not done, or cut short by a crash of the machine
        self.token.check()
        stats = self.task(index)
        record = io.BytesIO()
        np.savez(record, **(stats or {}))
        self.token.check()
        file.write_bytes(record.getvalue())
        return stats


@dataclass(frozen=True)
class _Guarded:
    """A raster that a dead job's workers can no longer write to."""

    raster: WritableRaster
    token: LeaseToken
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape

    @property
    def write_unit(self) -> Shape:
        return self.raster.write_unit

    def read(self, box: Box) -> Any:
        return self.raster.read(box)

    def write(self, box: Box, values: Any) -> None:
        self.token.check()
        self.raster.write(box, values)
