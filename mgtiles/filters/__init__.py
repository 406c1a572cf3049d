"""The refining filter, which follows the solver: mathematics on arrays."""

from mgtiles.filters.depth import DepthChoice, Stack, choose_depth
from mgtiles.filters.refining import reach, refine

__all__ = ["DepthChoice", "Stack", "choose_depth", "reach", "refine"]
