"""Let several threads feed one GPU: each block on it has a stream, and crosses in pinned memory.

A stream belongs to a share of the GPU's memory, not to a thread. CuPy's pool reuses freed memory
only on the stream that held it, so a stream for each thread would multiply the memory in use.
"""

from __future__ import annotations

import queue
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.cuda import memory
from mgtiles.backends.protocol import Array

# For each free share, its stream on each device. The one used last has memory ready in the pool.
_free: queue.LifoQueue[dict[int, Any]] = queue.LifoQueue()
for _ in range(memory.BLOCKS_AT_ONCE):
    _free.put({})


@contextmanager
def own_stream() -> Iterator[None]:
    """Wait for one of the shares that `memory.block_side` counted on, and work on its stream.

    The stream is of the blocking kind, so it keeps in order with the default stream, on which
    a caller's CuPy arrays are read and written.
    """
    import cupy

    streams = _free.get()
    try:
        device = cupy.cuda.runtime.getDevice()
        if device not in streams:
            streams[device] = cupy.cuda.Stream(non_blocking=False)
        with streams[device] as stream, memory.explain_exhaustion():
            yield
            stream.synchronize()  # another thread's stream may read the results next
    finally:
        _free.put(streams)


def upload(host: NDArray[Any]) -> Array:
    """Return a copy on the device. The thread waits for it, while other streams go on."""
    import cupy
    import cupyx

    pinned = cupyx.empty_pinned(host.shape, host.dtype.newbyteorder("="))
    np.copyto(pinned, host)
    array = memory.empty(pinned.shape, pinned.dtype)
    array.set(pinned)
    cupy.cuda.get_current_stream().synchronize()  # before `pinned` returns to its pool
    return array


def download(array: Array) -> NDArray[Any]:
    """Return a copy in pinned memory, once the current stream has made it."""
    import cupy
    import cupyx

    with memory.explain_exhaustion():  # a strided array is packed on the device first
        return cupy.asnumpy(array, out=cupyx.empty_pinned(array.shape, array.dtype))
