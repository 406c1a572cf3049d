"""Have a Dask worker reuse the memory of its temporary arrays.

Dask starts workers with a setting under which glibc gives every freed array back to the system.
Each block's temporaries are then fresh pages, which costs a tile a sixth of its time.
"""

from __future__ import annotations

import ctypes
import os
from contextlib import suppress
from functools import cache

DASK_SETTING = "MALLOC_TRIM_THRESHOLD_", "65536"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h
LARGEST_REUSED = 2**24  # bytes; by itself glibc would go up to twice this


@cache
def reuse_freed_memory() -> None:
    """Undo Dask's default for this process. Any other value is the user's choice, and stays."""
    name, default = DASK_SETTING
    if os.environ.get(name) == default and "MALLOC_MMAP_THRESHOLD_" not in os.environ:
        with suppress(OSError, AttributeError, TypeError):  # not glibc
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED)
            mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_REUSED)
