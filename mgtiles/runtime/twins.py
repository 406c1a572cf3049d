"""Keep what a dead job's workers and late twins write from spoiling a job's rasters.

A twin is a task that its backup has overtaken. It writes the same pixels, which is harmless until
a later pass writes others there. So such a pass goes to a new place, which no twin knows of.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape
from mgtiles.arrays.raster import WritableRaster
from mgtiles.runtime.journal import Journal
from mgtiles.runtime.lease import LeaseToken
from mgtiles.runtime.overlap import end_turn, reading


class _Forwarding:
    raster: WritableRaster

    @property
    def shape(self) -> Shape:
        return self.raster.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.raster.dtype

    @property
    def chunks(self) -> Shape:
        return self.raster.chunks

    @property
    def write_unit(self) -> Shape:
        return self.raster.write_unit

    def read(self, box: Box) -> Any:
        with reading():
            return self.raster.read(box)

    def write(self, box: Box, values: Any) -> None:
        self.raster.write(box, values)


@dataclass(frozen=True)
class _Placed(_Forwarding):
    raster: WritableRaster


@dataclass(frozen=True)
class GuardedRaster(_Forwarding):
    """A raster that can be written only while the job holds its lease."""

    raster: WritableRaster
    token: LeaseToken

    def write(self, box: Box, values: Any) -> None:
        end_turn()
        self.token.check()
        self.raster.write(box, values)


class Places:
    """The numbered place of each named raster of a job. It is 0 until the raster has moved."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._places: dict[str, int] = {}
        self._written: set[str] = set()
        self._moves = 0
        self._lock = threading.Lock()
        while (move := journal.recall(f"move-{self._moves}")) is not None:
            self._places[move["name"]] = move["place"]
            self._moves += 1

    def of(self, name: str) -> int:
        return self._places.get(name, 0)

    def for_pass(self, name: str, *, may_have_twins: bool) -> int:
        """Return the place for a pass that writes all of `name`: a new one, if need be."""
        with self._lock:
            if may_have_twins and name in self._written:
                place = self.of(name) + 1
                self._journal.record(f"move-{self._moves}", {"name": name, "place": place})
                self._places[name] = place
                self._moves += 1
            self._written.add(name)
            return self.of(name)


class MovableRaster(_Forwarding):
    """A raster that `open_at(place)` opens. A task is given it at the place where it is then.

    One that `is_renamed` at each resume is out of the reach of earlier runs' workers.
    """

    def __init__(
        self,
        name: str,
        open_at: Callable[[int], WritableRaster],
        places: Places,
        *,
        is_renamed: bool = False,
    ) -> None:
        self.is_renamed = is_renamed
        self._name, self._open_at, self._places = name, open_at, places
        self.place = places.of(name)
        self.raster = open_at(self.place)

    def for_pass(self, *, may_have_twins: bool) -> WritableRaster:
        place = self._places.for_pass(self._name, may_have_twins=may_have_twins)
        if place != self.place:
            self.place, self.raster = place, self._open_at(place)
        return self.raster

    def __reduce__(self) -> tuple[Any, ...]:
        return _Placed, (self.raster,)


def name_at(name: str, place: int) -> str:
    """Return the name in scratch of an array at `place`."""
    return f"{name}-moved-{place}" if place else name
