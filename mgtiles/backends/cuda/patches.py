"""Where the patches of one level lie in a window."""

from __future__ import annotations

from dataclasses import dataclass

from mgtiles.backends.cuda.kernels import THREADS
from mgtiles.backends.protocol import Window
from mgtiles.errors import InputError


@dataclass(frozen=True)
class Patches:
    """The patches that touch a window. They are anchored to the whole image's origin."""

    side: int
    first: tuple[int, int]  # the row and column of the first one among the image's patches
    skip: tuple[int, int]  # how many of its rows and columns lie before the window
    shape: tuple[int, int, int]  # planes, rows of patches, columns of patches

    @classmethod
    def of(cls, window: Window, level: int) -> Patches:
        side = 2**level - 1
        if side > THREADS:
            raise InputError(f"a GPU takes at most {THREADS.bit_length() - 1} levels, not {level}")
        planes, height, width = window.data.shape
        (row, above), (column, before) = (divmod(start, side) for start in window.origin)
        shape = (planes, -(-(above + height) // side), -(-(before + width) // side))
        return cls(side, (row, column), (above, before), shape)

    @property
    def layout(self) -> tuple[int, ...]:
        """The kernels' `patch_rows`, `patch_columns`, `side`, `skip_rows` and `skip_columns`."""
        return (*self.shape[1:], self.side, *self.skip)

    def local(self, colour: tuple[int, int]) -> tuple[int, int]:
        """A colour's parities when patches are counted from the window's first."""
        return (colour[0] - self.first[0]) % 2, (colour[1] - self.first[1]) % 2
