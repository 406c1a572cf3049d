"""What a job does to each image: denoise it, or reconstruct from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mgtiles.arrays.raster import WritableRaster
from mgtiles.io.model import Image
from mgtiles.report import Report
from mgtiles.runtime.context import JobContext


@dataclass(frozen=True)
class OutputSpec:
    """The shape, type and metadata of an output that is yet to be made."""

    image: Image  # gives its shape and metadata
    dtype: np.dtype[Any]
    axes: str
    same_grid: bool  # as the input, whose layout, mask and coordinates then carry over


class Operation(Protocol):
    def describe(self) -> dict[str, Any]:
        """Return all that decides the result, for the checkpoint and the output's record."""

    def output_spec(self, image: Image) -> OutputSpec:
        """Return what `image` will become, and refuse one that does not suit. Read no pixels."""

    def run(
        self, image: Image, output: WritableRaster, free_bytes: int | None, context: JobContext
    ) -> Report:
        """Fill `output`, whose disk has `free_bytes` of room if that is known, and report.

        Write only through `context.guarded`, and read `image` only in a task or on this thread.
        """
