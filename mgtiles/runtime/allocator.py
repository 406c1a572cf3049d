"""Have this process reuse the memory of its temporary arrays.

glibc gives freed arrays back to the system: in a young process, and always under the setting with
which Dask starts workers. Each block's temporaries are then fresh pages, at a sixth of its time.
"""

from __future__ import annotations

import ctypes
import os
from contextlib import suppress
from functools import cache

import numpy as np

DASK_SETTING = "MALLOC_TRIM_THRESHOLD_", "65536"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h
LARGEST_REUSED = 2**24  # bytes; by itself glibc would go up to twice this


@cache
def reuse_freed_memory() -> None:
    """Raise glibc's thresholds. Any setting but Dask's default is the user's choice, and stays."""
    np.empty(LARGEST_REUSED, np.uint8)  # with no setting, they rise to the largest block freed
    name, default = DASK_SETTING
    if os.environ.get(name) == default and "MALLOC_MMAP_THRESHOLD_" not in os.environ:
        with suppress(OSError, AttributeError, TypeError):  # not glibc
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED)
            mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_REUSED)
