"""Optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from mgtiles.errors import MissingExtraError


def install_hint(extra: str) -> str:
    return f'run pip install ".[{extra}]" in a checkout of mgtiles'


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(f"this needs {package}: {install_hint(extra)}") from error
