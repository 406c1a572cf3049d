"""Pictures for notebooks and for the `preview` command. They need the `plot` extra."""

from mgtiles.plot.convergence import LiveView, energy
from mgtiles.plot.previews import preview

__all__ = ["LiveView", "energy", "preview"]
