"""Compile CPU kernels with Numba, and keep them on disk."""

from __future__ import annotations

import hashlib
import inspect
import logging
import os
import pickle
import re
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

# Everything in `fastmath` but the promises that NaN and infinity never occur.
FAST_MATH = ("afn", "arcp", "contract", "nsz", "reassoc")

_settings: Any = numba.config


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use: it releases the GIL, honours NaN and is cached on disk."""
    dispatcher: Any = numba.njit(nogil=True, fastmath=set(FAST_MATH), error_model="numpy")(function)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    dispatcher._cache = DiskCache(function, variant=[_identify(value) for value in cells])
    return dispatcher


def callback(function: Callable[..., Any], signature: Any, source: Any, variant: object) -> Any:
    """Compile `function` now, as a C function. `source` and `variant` determine its code."""
    store = DiskCache(source, variant, standalone=True)
    # Numba names symbols after the function, and those of different variants must not clash.
    function.__qualname__ = f"{source.__name__}_{_digest(variant)}"
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, {"_nrt": False})
    compiled._cache = store
    compiled.compile()
    return compiled


class DiskCache(NullCache):
    """One file for each compiled function, named after everything that went into it.

    Numba's own cache misses edits to callees in other files, fails with nowhere to write, and
    keeps an index in which processes that compile at the same time can mix up their entries.
    """

    def __init__(self, source: Any, variant: object, standalone: bool = False) -> None:
        self._name = f"{source.__module__.rpartition('.')[2]}.{source.__name__}"
        self._version = _source_digest(source.__module__)
        self._variant = source.__qualname__, variant
        self._standalone = standalone

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        payload = None
        if path := self._path(sig, target_context):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads(path.read_bytes())
        if payload is None:
            _announce_compilation()
            target_context.refresh()
            return None
        # Numba would load all of its compiler here, and SciPy with it.
        if not self._standalone:
            rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, cres: Any) -> None:
        path = self._path(sig, cres.target_context)
        if path is None or cres.library.has_dynamic_globals:
            return
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(dumps(cres._reduce()))
            draft.replace(path)
            for other in path.parent.glob(f"{self._name}-*.kernel"):
                if self._version not in other.name:
                    other.unlink()
        except OSError:  # a full disk, or another process tidying up, costs only time
            with suppress(OSError):
                draft.unlink()

    def _path(self, signature: Any, context: Any) -> Path | None:
        machine = context.codegen().magic_tuple(), numba.__version__, sys.version
        key = _digest((self._variant, str(signature), machine, _settings.BOUNDSCHECK))
        folder = cache_folder()
        return folder and folder / f"{self._name}-{self._version}-{key}.kernel"


@cache
def cache_folder() -> Path | None:
    """The first that can be written: Numba's setting, the package, home, the temporary folder."""
    package = Path(__file__).parents[1]
    name = f"mgtiles-{_digest(str(package))}"
    folders = [package / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, name)]
    if _settings.CACHE_DIR:
        folders.insert(0, Path(_settings.CACHE_DIR, name))
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    # Cached kernels are code, so a folder in a shared place must be this user's alone.
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"{name}-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and status.st_mode & 0o40077 == stat.S_IFDIR:
            return folder
    return None


@cache
def _announce_compilation() -> None:
    logging.getLogger("mgtiles").info("compiling kernels; this happens once")


@cache
def _source_digest(module: str) -> str:
    """Of a module and all of this package that it imports from, directly or not."""
    found, waiting = set(), {module, __name__}
    while waiting:
        found.add(name := waiting.pop())
        for parent, names in re.findall(r"^from (mgtiles\S*) import (.*)", _source(name), re.M):
            is_package = hasattr(sys.modules[parent], "__path__")
            homes = {f"{parent}.{each}" for each in names.split(", ")} if is_package else {parent}
            waiting |= {home for home in homes - found if home in sys.modules}
    return _digest([_source(name) for name in sorted(found)])


@cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


def _identify(value: Any) -> object:
    """A captured value, in a form that is the same in every process."""
    if isinstance(inner := getattr(value, "_cache", None), DiskCache):
        return inner._version, inner._variant
    return dumps(value)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
