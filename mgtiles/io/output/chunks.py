"""The chunks of an output whose source suggests none."""

from __future__ import annotations

import math

from mgtiles.arrays.boxes import Shape


def default_chunks(shape: Shape, axes: str) -> Shape:
    side = 1024 if shape[axes.index("Y")] * shape[axes.index("X")] >= 2**28 else 512
    chunks = [
        min(length, side) if letter in "YX" else length if letter == "S" else 1
        for letter, length in zip(axes, shape, strict=True)
    ]
    if math.prod(chunks) < 256 * 256:  # small planes share a chunk
        for axis in reversed(range(len(shape))):
            if axes[axis] not in "YXSC":
                chunks[axis] = max(1, min(shape[axis], side * side // math.prod(chunks)))
    return tuple(chunks)
