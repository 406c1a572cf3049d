"""Seamless, parameter-free curvature denoising of images too large for one machine."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgtiles import plot
    from mgtiles.api.curvature import curvature
    from mgtiles.api.denoising import denoise, denoise_file, solve
    from mgtiles.api.opening import open
    from mgtiles.api.reconstruction import reconstruct_ct, reconstruct_mri
    from mgtiles.errors import ConvergenceWarning, DataWarning, NoiseWarning
    from mgtiles.reconstruction import cartesian_mask, radial_mask
    from mgtiles.report import Progress, Report, Result

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "NoiseWarning",
    "Progress",
    "Report",
    "Result",
    "__version__",
    "cartesian_mask",
    "curvature",
    "denoise",
    "denoise_file",
    "open",
    "plot",
    "radial_mask",
    "reconstruct_ct",
    "reconstruct_mri",
    "solve",
]

# Imported on first use, so that `mgtiles --help` waits for none of NumPy, Numba or Dask.
_HOMES = {
    "api.curvature": ("curvature",),
    "api.denoising": ("denoise", "denoise_file", "solve"),
    "api.opening": ("open",),
    "api.reconstruction": ("reconstruct_ct", "reconstruct_mri"),
    "reconstruction": ("cartesian_mask", "radial_mask"),
    "errors": ("ConvergenceWarning", "DataWarning", "NoiseWarning"),
    "report": ("Progress", "Report", "Result"),
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("mgtiles.plot")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"mgtiles.{module}"), name)
    raise AttributeError(f"module 'mgtiles' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
