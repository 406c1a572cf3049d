"""The steps that one block of a window goes through: solve, refine, convert to stored values.

Arrays are (slices, channels of one group, rows, columns).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles import filters
from mgtiles.arrays.boxes import Box
from mgtiles.arrays.casting import to_stored
from mgtiles.arrays.nodata import find_absent, unmasked
from mgtiles.backends.protocol import Array, Backend, State, Window
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.schedule import SEAM_LIMIT
from mgtiles.noise import NoiseModel
from mgtiles.solver import Trace, run_cycles

Group = tuple[int, ...]  # channels that are denoised together


@dataclass(frozen=True)
class Block:
    """Pixels on the device, as stored and as the solver takes them."""

    raw: Any  # masked arrays alone stay on the host
    values: Array
    absent: Array | None  # one channel: a pixel is absent if any of its samples is
    encoded: Array  # NaN where absent

    def cut(self, box: Box) -> Block:
        parts = (self.raw, self.values, self.absent, self.encoded)
        return Block(*(None if part is None else part[..., *box] for part in parts))


def upload(recipe: Recipe, backend: Backend, raw: Any) -> tuple[Any, Array, Array | None]:
    """Return the first three fields of a `Block`. The stored type is what crosses the bus."""
    values = backend.to_device(unmasked(raw))
    if not isinstance(raw, np.ma.MaskedArray):
        raw = values
    absent = find_absent(raw, recipe.nodata, recipe.valid_range)
    if absent is not None:
        absent = backend.to_device(absent.any(axis=1, keepdims=True))
    return raw, values, absent


def encode(recipe: Recipe, backend: Backend, group: Group, raw: Any) -> Block:
    raw, values, absent = upload(recipe, backend, raw)
    encoded = recipe.encoding.encode(group, values)
    if absent is not None:
        backend.xp.copyto(encoded, np.float32(np.nan), where=absent)
    return Block(raw, values, absent, encoded)


def is_blank(block: Block) -> bool:
    """Return whether each plane is constant or all of it is absent, so that nothing would move."""
    if block.absent is not None:
        return bool(block.absent.all())
    planes = block.encoded
    corners = planes[..., :1, :1]
    # One row settles most cases.
    return bool((planes[..., -1:, :] == corners).all() and (planes == corners).all())


def may_copy(recipe: Recipe, group: Group, blank: Block) -> bool:
    """Return whether decoding would leave a blank block as it is.

    A correction of the mean moves blank pixels too, and must do so whichever block they fall in.
    """
    if blank.absent is not None:
        return True
    corner, encoding = blank.cut((slice(0, 1), slice(0, 1))), recipe.encoding
    shift = encoding.decode(group, corner.encoded, corner.encoded, corner.values) - corner.values
    return float(abs(shift).max()) <= SEAM_LIMIT * min(encoding.sigma[c] for c in group)


def solve(
    recipe: Recipe,
    backend: Backend,
    group: Group,
    window: Window,
    state: State | None,
    is_last: bool,
) -> tuple[State, Trace]:
    """Run the recipe's cycles on the planes of `window`."""
    if state is not None and not recipe.cycles:
        return state, Trace.zeros(0)
    zero = None
    if recipe.wants_norms:
        zeros = np.resize(recipe.encoding.zero(group), len(window.data))
        zero = backend.to_device(zeros.astype(np.float32))
    return run_cycles(recipe.method, backend, window, recipe.cycles, state, zero, is_last=is_last)


def refine(
    recipe: Recipe,
    backend: Backend,
    group: Group,
    encoded: Array,
    solved: Array,
    origin: tuple[int, int, int],
    core: Box,
) -> Array:
    """Return the filtered `core` of a block. `origin` and `core` are in slices, rows, columns."""
    model, xp = recipe.encoding, backend.xp
    assert isinstance(model, NoiseModel)
    spectra, depth_spectra = model.spectrum(group), model.depth_spectrum(group)
    planes = [
        filters.refine(
            backend,
            encoded[:, plane],
            solved[:, plane],
            origin=origin,
            core=core,
            spectrum=spectra[plane],
            depth_spectrum=depth_spectra[plane],
            strength=recipe.strength,
            three_d=recipe.refine == "3d",
            uneven=model.is_processed(group),
        )
        for plane in range(encoded.shape[1])
    ]
    return planes[0][:, None] if len(planes) == 1 else xp.stack(planes, axis=1)


def decode(recipe: Recipe, backend: Backend, group: Group, block: Block, clean: Array) -> Any:
    """Return `clean` in the result's type, rounded on the device, with absent pixels restored."""
    with np.errstate(invalid="ignore", over="ignore"):  # at absent pixels
        values = recipe.encoding.decode(group, clean, block.encoded, block.values)
    absent = block.absent
    if isinstance(block.raw, np.ma.MaskedArray):
        values, absent = (
            backend.to_host(values),
            absent if absent is None else backend.to_host(absent),
        )
    return to_stored(values, block.raw, absent, _native(recipe), recipe.nodata, recipe.valid_range)


def copy(recipe: Recipe, raw: Any) -> Any:
    """Return pixels that are not denoised, in the result's type."""
    values = unmasked(raw)
    if values.dtype.newbyteorder("=") == _native(recipe):
        return values
    absent = find_absent(raw, recipe.nodata, recipe.valid_range)
    return to_stored(values, raw, absent, _native(recipe), recipe.nodata)


def _native(recipe: Recipe) -> np.dtype[Any]:
    """A GPU knows one byte order. Storing the block swaps the bytes, if need be."""
    return recipe.dtype.newbyteorder("=")
