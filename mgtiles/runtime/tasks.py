"""Run a batch of numbered tasks on a worker, with retries, and name the one that fails."""

from __future__ import annotations

import errno
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mgtiles import errors
from mgtiles.io.damage import UnreachableError

RETRY_PAUSES = (0.2, 1.0)  # seconds
PERMANENT_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM)
# The classes that a failure keeps on its way to the caller, the narrower before the wider.
ERROR_FAMILIES = (
    errors.UnsupportedError,
    errors.InputError,
    errors.InputTypeError,
    errors.MissingExtraError,
    errors.DamagedFileError,
    errors.GpuError,
    UnreachableError,
    OSError,
    MemoryError,
    ValueError,
    TypeError,
    ImportError,
)


def numbered(index: int) -> str:
    return f"task {index}"


class BatchResult(NamedTuple):
    results: list[Any]
    seconds: float


@dataclass(frozen=True)
class Stage:
    """The tasks `task(0)` to `task(count - 1)`. Each may be run again, even while it runs."""

    name: str
    task: Callable[[int], Any]
    count: int
    describe: Callable[[int], str] = numbered
    depth: int = 1  # batches that each thread has in hand: see overlap.py
    patience: float = 0.0  # seconds that a task may take in any case before it gets a backup

    @classmethod
    def of_long_tasks(cls, name: str, task: Callable[[int], Any], count: int) -> Stage:
        """Return a stage whose task, if it is alone, may take hours: it streams a whole file."""
        return cls(name, task, count, patience=math.inf if count == 1 else 0.0)

    def __call__(self, indices: range) -> BatchResult:
        began = time.perf_counter()
        results = [self._run(index) for index in indices]
        return BatchResult(results, time.perf_counter() - began)

    def label(self, index: int) -> str:
        return f"{self.name}, {self.describe(index)}"

    def _run(self, index: int) -> Any:
        pauses = list(RETRY_PAUSES)
        while True:
            try:
                return self.task(index)
            except Exception as error:
                if not (pauses and _is_transient(error)):
                    raise relabelled(error, self.label(index)) from error
                time.sleep(pauses.pop(0))


def relabelled(error: Exception, label: str) -> Exception:
    """Return the portable form of an error, with a message that begins with `label`."""
    kind = type(error).__name__
    text = (str(error) or kind) if isinstance(error, ERROR_FAMILIES) else f"{kind}: {error}"
    return portable(error, f"{label}: {text}")


def portable(error: Exception, message: str) -> Exception:
    """Return an error of the same family that any process can unpickle."""
    family = next((kind for kind in ERROR_FAMILIES if isinstance(error, kind)), RuntimeError)
    copy = family(message)
    if isinstance(copy, ImportError) and isinstance(error, ImportError):
        copy.name = error.name  # which tells a bug of ours from a missing package
    return copy


def _is_transient(error: Exception) -> bool:
    lasting = errors.DamagedFileError | errors.GpuError
    if not isinstance(error, OSError) or isinstance(error, lasting):
        return False
    return error.errno not in PERMANENT_ERRORS
