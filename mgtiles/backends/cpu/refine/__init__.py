"""The refining filter on the CPU."""

from mgtiles.backends.cpu.refine.pieces import run

__all__ = ["run"]
