"""A curve's straight pieces in one pass on the CPU. NumPy needs thirteen."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen.jit import kernel

Hinges = tuple[tuple[np.float32, np.float32, np.float32, np.float32], ...]


@kernel
def add_hinges(values: NDArray[np.float32], slope: np.float32, hinges: Hinges) -> None:
    """Multiply flat `values` by `slope` in place, and add each hinge: knot, low, high, weight."""
    for index in range(values.size):
        value = values[index]
        total = value * slope
        for knot, low, high, weight in hinges:
            total += weight * min(max(value - knot, low), high)
        values[index] = total
