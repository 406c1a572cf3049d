"""Where a job keeps its intermediate arrays: in memory, or in a folder that workers share."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.arrays.raster import MemoryRaster, WritableRaster
from mgtiles.io import Location, scratch_array

MARKER = "mgtiles-scratch"


class Scratch:
    """Arrays in memory."""

    def __init__(self, xp: ModuleType = np) -> None:
        self._xp = xp
        self._arrays: dict[str, WritableRaster] = {}

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        """Return the array of this name, and make it if it is new. Read only what was written."""
        if name not in self._arrays:
            self._arrays[name] = MemoryRaster(self._xp.zeros(shape, dtype))
        return self._arrays[name]

    def discard(self, name: str) -> None:
        self._arrays.pop(name, None)

    def free_bytes(self) -> int | None:
        """Return the room for arrays on disk, if that is where they go and it is known."""
        return None


class FolderScratch(Scratch):
    """Zarr arrays in a folder. `note` is a file elsewhere that says that it has held some.

    Arrays that a resume may need have such a note, and are synced to the disk.
    """

    def __init__(self, folder: Location, note: Location | None = None) -> None:
        self.folder = folder
        self._note = note
        self._is_noted = False

    def prepare(self) -> Location:
        """Make the folder, and return a file in it that workers must be able to see."""
        marker = self.folder / MARKER
        if self._note is not None and self._note.exists() and not marker.exists():
            raise FileNotFoundError(
                f"cannot resume: the job kept arrays in {self.folder}, which is gone; "
                "start again with overwrite and without resume"
            )
        marker.write_bytes(b"")
        return marker

    def array(self, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape) -> WritableRaster:
        # A job that never needs scratch can be resumed after its scratch was wiped.
        if self._note is not None and not self._is_noted:
            (self.folder / MARKER).write_bytes(b"", durable=True)
            self._note.write_bytes(b"")
            self._is_noted = True
        return scratch_array(self.folder / name, shape, dtype, unit, durable=self._is_noted)

    def discard(self, name: str) -> None:
        # The metadata goes first: from then on a late twin can neither read nor write the array.
        if (self.folder / name).exists():
            (self.folder / name / "zarr.json").remove()
            (self.folder / name).remove()

    def free_bytes(self) -> int | None:
        return self.folder.free_bytes()

    def remove(self) -> None:
        for name in set(self.folder.children()) - {MARKER}:
            (self.folder / name / "zarr.json").remove()
        self.folder.remove()
