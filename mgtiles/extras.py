"""Optional dependencies."""

from __future__ import annotations

import importlib
import re
from importlib import metadata
from types import ModuleType

from mgtiles.errors import MissingExtraError


def install_hint(extra: str) -> str:
    """Return the command that adds an extra, however mgtiles was installed."""
    try:
        requirements = metadata.requires("mgtiles") or []
    except metadata.PackageNotFoundError:
        requirements = []
    parts = (requirement.partition(";") for requirement in requirements)
    # By the packages' own names: mgtiles is not on PyPI, and a wheel's user has no checkout.
    packages = [
        f'"{package.strip()}"'
        for package, _, marker in parts
        if re.search(rf"extra == ['\"]{extra}['\"]", marker)
    ]
    if not packages:
        return f"install mgtiles with its extra {extra!r}"
    return f"run pip install {' '.join(packages)} for the extra {extra}"


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(f"this needs {package}: {install_hint(extra)}") from error
