"""A stand-in for CuPy on the emulator, at least as strict as the real one.

Its arrays live in host memory but are not NumPy's: they neither convert implicitly nor mix with
host arrays. It offers only what `functions.py` lists, with CuPy's narrower signatures.
"""

import numpy as np

from cupy import cuda
from cupy.arrays import array, asarray, asnumpy, ndarray
from cupy.cuda import RawModule, activity, get_default_memory_pool
from cupy.functions import lookup

__version__ = "14.3.0"
__all__ = [
    "RawModule",
    "activity",
    "array",
    "asarray",
    "asnumpy",
    "cuda",
    "get_array_module",
    "get_default_memory_pool",
    "ndarray",
]
__getattr__ = lookup


def get_array_module(*values):
    import cupy

    return cupy if any(isinstance(value, ndarray) for value in values) else np
