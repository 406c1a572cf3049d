"""From a window of pixels to its denoised core. Nothing here reads or writes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mgtiles.arrays.boxes import Box, extent, within
from mgtiles.backends import occupy
from mgtiles.denoising import block as steps
from mgtiles.denoising import slabs
from mgtiles.denoising.recipe import Recipe
from mgtiles.denoising.seams import TileLines
from mgtiles.denoising.solving import Place, WindowSolver
from mgtiles.solver import Trace


@dataclass(frozen=True)
class Denoised:
    pixels: Any  # the core, in the recipe's dtype; None if its state was asked for
    state: Sequence[Any] | None  # the solver's two iterates over the core, as float32
    trace: Trace  # the core's energies
    lines: TileLines  # along the core's edges, to compare with its neighbours'
    device: str


def denoise_window(
    recipe: Recipe,
    raw: Any,
    window: Box,
    core: Box,
    state: Sequence[Any] | None = None,
    *,
    keep_state: bool = False,
) -> Denoised:
    """Return the denoised `core` of `raw`, which holds the stored values of `window`.

    Both boxes are in the whole image's coordinates. `window` is `core` with `recipe.halo` around
    it, as far as the image goes. Channels that are denoised together must all be in `core`.

    `state` covers `window`, and holds the iterates that earlier cycles left. With `keep_state`
    the new iterates are returned in place of pixels, and the recipe must not refine.
    """
    axes, solver = recipe.axes, WindowSolver(recipe, raw, window, core, state, keep_state)
    depth = axes.depth if recipe.refine == "3d" else None
    sides = solver.backend.block_shape() if depth is None else (slabs.SLAB_SIDE,) * 2
    channels = slice(0, 1) if axes.channel is None else core[axes.channel]
    copied = set(range(channels.start, channels.stop))
    for group in (group for group in recipe.encoding.groups if group[0] in copied):
        copied -= set(group)
        for place in solver.places(group, [channel - channels.start for channel in group], sides):
            if depth is not None:
                with occupy(solver.backend):
                    slabs.Slabs(solver, place, window[depth], core[depth]).run()
                continue
            for slices in solver.batches(place, slice(0, len(solver.raw))):
                with occupy(solver.backend):
                    (_iterate_block if keep_state else _denoise_block)(solver, place, slices)
    if copied and not keep_state:
        unchanged = axes.to_planar(raw[within(core, window)])
        for position in (channel - channels.start for channel in copied):
            solver.results[0][:, position] = steps.copy(recipe, unchanged[:, position])

    results = [axes.from_planar(result, extent(core)) for result in solver.results]
    pixels, state = (None, results) if keep_state else (results[0], None)
    return Denoised(pixels, state, solver.trace, solver.lines, solver.backend.name)


def _denoise_block(solver: WindowSolver, place: Place, slices: slice) -> None:
    recipe, core = solver.recipe, place.core_in_window
    setting = recipe, solver.backend, place.group
    block, state = solver.solve(place, slices, counted_as=slices)
    if state is None and steps.may_copy(recipe, place.group, block):
        solver.store(place, slices, steps.copy(recipe, block.raw[..., *core]))
        return
    clean = (state.current if state else block.encoded)[..., *core]
    if state and recipe.refine != "off":
        origin, box = (0, *place.origin), (slice(0, len(clean)), *core)
        clean = steps.refine(*setting, block.encoded, state.current, origin, box)
    solver.store(place, slices, steps.decode(*setting, block.cut(core), clean))


def _iterate_block(solver: WindowSolver, place: Place, slices: slice) -> None:
    block, state = solver.solve(place, slices, counted_as=slices)
    iterates = (state.current, state.previous) if state else (block.encoded, block.encoded)
    solver.store(place, slices, *(iterate[..., *place.core_in_window] for iterate in iterates))
