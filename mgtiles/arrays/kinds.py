"""Tell NumPy, CuPy and Dask arrays apart, without importing the last two."""

from __future__ import annotations

import sys
from typing import Any


def is_dask(array: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def is_on_gpu(array: Any) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def on_host(array: Any) -> Any:
    return array.get() if is_on_gpu(array) else array
