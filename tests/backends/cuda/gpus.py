"""The `gpu` fixture: the CUDA back end on the emulator, and again on a real GPU if there is one.

Tests outside this folder import it: `from tests.backends.cuda.gpus import gpu`.
"""

import importlib
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from mgtiles import backends
from mgtiles.backends.cuda import kernels, streams
from mgtiles.backends.cuda.discovery import missing_for_gpu

ROOT = Path(__file__).parents[3]
STAND_IN = Path(__file__).with_name("standin")

_stand_in_modules = {}  # imported once: Dask remembers the array type


def forget_devices():
    backends._find_gpu.cache_clear()
    kernels.load.cache_clear()
    for share in streams._free.queue:
        share.clear()


def _take_cupy_modules():
    names = [name for name in sys.modules if name.partition(".")[0] in ("cupy", "cupyx")]
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def emulated_cupy():
    """Make `import cupy` give the stand-in, here and in processes started from here."""
    if not shutil.which("g++"):
        if sys.platform == "linux":
            pytest.fail("the CUDA emulator needs g++: install it")
        pytest.skip("the CUDA emulator needs g++ and Linux")
    real_modules = _take_cupy_modules()
    sys.modules.update(_stand_in_modules)
    forget_devices()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "path", [str(STAND_IN), *sys.path])
            patch.setenv("PYTHONPATH", f"{STAND_IN}{os.pathsep}{ROOT}", prepend=os.pathsep)
            patch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
            yield importlib.import_module("cupy")
    finally:
        _stand_in_modules.update(_take_cupy_modules())
        sys.modules.update(real_modules)
        forget_devices()


@pytest.fixture(params=["emulated", "real"])
def gpu(request):
    if request.param == "emulated":
        with emulated_cupy():
            yield backends.select_backend("cuda")
    elif missing := missing_for_gpu():
        pytest.skip(f"no real GPU: {missing}")
    else:
        yield backends.select_backend("cuda")


@pytest.fixture
def cupy():
    """The stand-in alone, for what only it can show: traffic, faults and refusals."""
    with emulated_cupy() as module:
        yield module
