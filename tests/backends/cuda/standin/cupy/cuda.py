"""The emulated device: its presence, its memory and its kernels."""

import os
import threading
import weakref
from collections import Counter
from contextlib import AbstractContextManager
from types import SimpleNamespace

from tests.backends.cuda import emulator

DEVICES = 2  # which share one pool
TOTAL_BYTES = 16 * 2**30

activity = (
    Counter()
)  # "calls" to CUDA, "waits", and "downloads" and "uploads" with their "... bytes"


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


def call_runtime(answer=None):
    activity["calls"] += 1
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "":
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return answer


class Device(AbstractContextManager):
    """Every thread starts on device 0."""

    _thread = threading.local()

    def __init__(self, device=None):
        self.id = getattr(self._thread, "current", 0) if device is None else device

    def __enter__(self):
        vars(self._thread).setdefault("stack", []).append(Device())
        return self.use()

    def __exit__(self, *error):
        self._thread.stack.pop().use()

    def use(self):
        self._thread.current = call_runtime(self.id)
        return self

    def synchronize(self):
        activity["waits"] += 1


class Stream(AbstractContextManager):
    """Work runs when it is queued, except for uploads from pinned memory."""

    _thread = threading.local()

    def __init__(self, null=False, non_blocking=False):
        self.device_id, self.copies = Device().id, []

    def __enter__(self):
        if self.device_id != Device().id:
            raise RuntimeError(f"This stream was not created on device {Device().id}")
        self._outer, self._thread.current = get_current_stream(), self
        return self

    def __exit__(self, *error):
        self._thread.current = self._outer

    def finish_copies(self):
        while self.copies:
            target, source = self.copies.pop(0)
            target[...] = source

    def synchronize(self):
        activity["waits"] += 1
        self.finish_copies()


def get_current_stream():
    return vars(Stream._thread).setdefault("current", Stream(null=True))


class MemoryPool:
    def __init__(self):
        self._sizes = {}
        self._limit = 0

    def charge(self, buffer):
        call_runtime()
        used = self.used_bytes()
        if used + buffer.nbytes > (self._limit or TOTAL_BYTES):
            raise OutOfMemoryError(
                f"Out of memory allocating {buffer.nbytes:,} bytes "
                f"(allocated so far: {used:,} bytes)."
            )
        self._sizes[id(buffer)] = buffer.nbytes
        weakref.finalize(buffer, self._sizes.pop, id(buffer), None)

    def malloc(self, size):
        raise NotImplementedError("the stand-in's arrays are charged as they are made")

    def holds(self, buffer):
        return id(buffer) in self._sizes

    def used_bytes(self):
        return sum(self._sizes.copy().values())

    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        """Nothing is kept for reuse."""

    def get_limit(self):
        return self._limit

    def set_limit(self, size):
        self._limit = size


_pool = MemoryPool()


def get_default_memory_pool():
    return _pool


_allocator = _pool.malloc


def get_allocator():
    return _allocator


def alloc(size):
    return _allocator(size)


class RawModule:
    def __init__(self, *, code, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code, self._options = code, options

    def get_function(self, name):
        from cupy import ndarray

        library = emulator.build(self._code, self._options)
        getattr(library, f"launch_{name}")

        def kernel(grid, block, args):
            call_runtime()
            if not (isinstance(grid, tuple) and isinstance(block, tuple)):
                raise TypeError("grid and block must be tuples")
            passed = [emulator.Pointer(a._local()) if isinstance(a, ndarray) else a for a in args]
            emulator.launch(library, name, grid, block, passed)

        return kernel


memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
runtime = SimpleNamespace(
    CUDARuntimeError=CUDARuntimeError,
    getDevice=lambda: call_runtime(Device().id),
    getDeviceCount=lambda: call_runtime(DEVICES),
    memGetInfo=lambda: call_runtime((TOTAL_BYTES - _pool.used_bytes(), TOTAL_BYTES)),
)
