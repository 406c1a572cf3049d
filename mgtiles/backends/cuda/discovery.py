"""Find out whether this process has a GPU, and what is missing if not."""

from __future__ import annotations

import importlib.util

from mgtiles.extras import install_hint

INSTALL = f"{install_hint('cuda12')} (cuda13 for CUDA 13)"


def missing_for_gpu() -> str | None:
    """What keeps this process from a GPU, with the fix. CuPy imports happily without a driver."""
    if importlib.util.find_spec("cupy") is None:
        return f"CuPy is not installed: {INSTALL}"
    try:
        import cupy
    except ImportError as error:
        return f"CuPy fails to import ({first_line(error.__cause__ or error)}): {INSTALL}"
    try:
        cupy.cuda.runtime.getDeviceCount()  # fails when there are none
    except RuntimeError as error:
        return (
            f"CuPy finds no GPU ({first_line(error)}): check with nvidia-smi that an NVIDIA driver "
            "as new as CuPy's CUDA is installed, and that CUDA_VISIBLE_DEVICES hides nothing"
        )
    return None


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
