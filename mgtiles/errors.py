"""The package's exceptions and warnings."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class DamagedFileError(OSError):
    """A file or a chunk that cannot be decoded. Reading it again will not help."""


class UnsupportedError(ValueError):
    """A sound file, or a request, that mgtiles cannot serve."""


class GpuError(OSError):
    """A GPU is wanted, and there is none that works."""


class MissingExtraError(ImportError):
    """An optional package is needed and not installed."""


class ConvergenceWarning(UserWarning):
    """The result is usable, but the stop or the bound on seams was not reached."""


class NoiseWarning(UserWarning):
    """The noise is clearly not of the kind that was assumed."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's program that started the job."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mgtiles."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
