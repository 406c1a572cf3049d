"""The package's exceptions and warnings."""

from __future__ import annotations

import sys
import warnings
from contextvars import ContextVar
from types import FrameType

# Set while one image of a source's several is worked on.
image_name: ContextVar[str] = ContextVar("image_name", default="")


class RefusalError(Exception):
    """The input or an option cannot be used, and the message says why.

    A `ValueError` or `TypeError` that is not also one of these is a bug in mgtiles.
    """


class InputError(RefusalError, ValueError):
    """A value that cannot be used."""


class InputTypeError(RefusalError, TypeError):
    """A type that cannot be used."""


class UnsupportedError(InputError):
    """A sound file, or a request, that mgtiles cannot serve."""


class DamagedFileError(OSError):
    """A file or a chunk that cannot be decoded. Reading it again will not help."""


class GpuError(OSError):
    """A GPU is wanted, and there is none that works."""


class MissingExtraError(RefusalError, ImportError):
    """An optional package is needed and not installed."""


class WorkerTraceback(Exception):
    """The cause of an error that a Dask worker raised: its traceback there, as text."""


class ConvergenceWarning(UserWarning):
    """The result is usable, but the stop or the bound on seams was not reached.

    Examples
    --------
    >>> import warnings, numpy as np, mgtiles
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     clean = mgtiles.denoise(np.random.default_rng(0).normal(size=(64, 64)), max_cycles=1)
    >>> caught[0].category is mgtiles.ConvergenceWarning
    True
    """


class NoiseWarning(UserWarning):
    """The noise is clearly not of the kind that was assumed.

    Examples
    --------
    >>> import warnings, numpy as np, mgtiles
    >>> photons = np.random.default_rng(0).poisson(np.linspace(2, 200, 256), (256, 256))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     clean = mgtiles.denoise(photons)
    >>> caught[0].category is mgtiles.NoiseWarning
    True
    """


class DataWarning(UserWarning):
    """The data do not look like what they were given as, so the result may be wrong.

    Examples
    --------
    To stop a pipeline at doubtful data, make it an error:

    >>> import warnings, mgtiles
    >>> with warnings.catch_warnings(action="error", category=mgtiles.DataWarning):
    ...     pass  # mgtiles.reconstruct_ct(...) would now raise it
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's program that started the job, and name the image."""
    if (name := image_name.get()) and not message.startswith(f"{name}: "):
        message = f"{name}: {message}"
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mgtiles."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
