"""Fit the filter's constants by gradient descent: python -m benchmarks.refine.fit 2d|3d [STEPS]

It needs jax and optax, starts from mgtiles/backends/refine_constants.json and rewrites that file.
The blocks are fitted for the least error. The guard is then fitted for the least error at which
spots that live in one slice keep the solver's height. With 0 steps, only the guard is fitted.
"""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from benchmarks.refine.examples import SPOTS, examples, spots
from mgtiles.backends import refine
from mgtiles.backends.refine import BLOCKS, GUARD_RADIUS, NARROW, WIDE, Blocks, Guard, Noise

FILE = Path(refine.__file__).with_name("refine_constants.json")
WHITE = Noise((1.0,) * 64, (1.0,) * 8)
CROP = {False: (1, 64, 64), True: (16, 32, 32)}
BATCH = {False: 8, True: 2}


def filtered(three_d: bool, fitted: Any, noisy: Any, pilot: Any) -> Any:
    """The average of all blocks, on an image that wraps round."""
    total = weights = 0
    for blocks in BLOCKS[three_d]:
        shape = blocks.depth, blocks.side, blocks.side
        tables = refine.tabulate(fitted[blocks.name], np.ones(shape), 1.0, jnp)
        t = refine.Shrinkage(*(each[..., None] for each in tables))
        matrices = [refine.dct_matrix(size) for size in shape]
        places = _places(noisy.shape, blocks)
        n, p = (_apply(matrices, each.ravel()[places]) for each in (noisy, pilot))
        sums = [np.tri(size, k=1) - np.tri(size, k=-2) for size in shape]
        energy = _apply(sums, t.noisy_energy * n**2 + t.pilot_energy * p**2)
        signal = t.own_pilot * p**2 + jax.nn.relu(t.neighbours * energy - t.threshold)
        gain = signal / (signal + 1)
        change = _apply([m.T for m in matrices], gain * (n - p) - (1 - gain) * t.fading * p)
        weight = t.window / (t.least_noise + (t.noise * gain**2).sum(axis=(0, 1, 2)))
        total += jnp.zeros(noisy.size).at[places].add(weight * change)
        weights += jnp.zeros(noisy.size).at[places].add(weight)
    return pilot + (total / weights).reshape(noisy.shape)


def guarded(g: Guard, noisy: Any, pilot: Any, image: Any) -> Any:
    def mean(values: Any, taps: Any = WIDE) -> Any:
        size = values.shape[-1]
        blur = sum(tap * np.eye(size, k=k - GUARD_RADIUS) for k, tap in enumerate(taps))
        return blur @ values @ blur

    lost, left = pilot - image, noisy - image
    bump = mean(left)
    excess = mean(lost * (2 * left - g.caution * lost), NARROW) + g.spot_evidence * bump**2
    trust = jnp.clip(g.trust_slope * excess - g.trust_start, 0, 1)
    spot = g.spot_gain * bump * jnp.clip(g.spot_slope * bump**2 - g.spot_start, 0, 1)
    return image + trust * lost + (1 - trust) * spot


def fit_blocks(three_d: bool, fitted: Any, found: list[Any], steps: int) -> Any:
    rng = np.random.default_rng(1)
    guard = refine.scale_guard(fitted["guard"], WHITE)

    def draw() -> Any:
        example = found[rng.integers(len(found))]
        corner = rng.integers(np.subtract(example.shape[1:], CROP[three_d]) + 1)
        crop = example[:, *map(slice, corner, corner + CROP[three_d])]
        return crop, _solver_error(example)

    def error(trial: Any, images: Any, unit: Any) -> Any:
        clean, noisy, pilot = images
        result = guarded(guard, noisy, pilot, filtered(three_d, trial, noisy, pilot))
        inner = (result - clean)[slice(3, -3) if three_d else slice(None), 3:-3, 3:-3]
        return jnp.log((inner**2).mean() / unit + 0.15)  # as PSNR, but no reward for blank crops

    def loss(trial: Any, batch: Any) -> Any:
        return sum(error(trial, *each) for each in batch) / len(batch)

    return _descend(loss, fitted, lambda: [draw() for _ in range(BATCH[three_d])], steps)


def fit_guard(three_d: bool, fitted: Any, found: list[Any]) -> Any:
    rng = np.random.default_rng(2)
    run = jax.jit(partial(filtered, three_d, fitted))

    def with_result(images: Any) -> Any:
        return np.concatenate([images, [run(*images[1:])]])

    middles = np.stack([with_result(each)[:, each.shape[1] // 2] for each in found[::2]], axis=1)
    units = np.array([_solver_error(each) for each in found[::2]])
    patches = []
    for width, height in SPOTS:
        images, (z, y, x) = spots(rng, width, height)
        size = (2 * GUARD_RADIUS + 1,) * 2
        views = np.lib.stride_tricks.sliding_window_view(with_result(images), size, axis=(2, 3))
        patches.append(views[:, z, y - GUARD_RADIUS, x - GUARD_RADIUS])

    def loss(trial: Any, batch: Any) -> Any:
        scenes, near_spots = batch
        guard = refine.scale_guard(trial, WHITE)
        errors = ((guarded(guard, *scenes[1:]) - scenes[0])[:, 4:-4, 4:-4] ** 2).mean(axis=(1, 2))
        true, solved, kept = (
            each[..., GUARD_RADIUS, GUARD_RADIUS]
            for each in (near_spots[0], near_spots[2], guarded(guard, *near_spots[1:]))
        )
        too_low = jax.nn.relu(0.99 - kept.mean(axis=1) / solved.mean(axis=1))
        too_high = jax.nn.relu(kept.mean(axis=1) / true.mean(axis=1) - 1.02)
        faults = too_low**2 + too_high**2
        return jnp.log(errors / units + 0.15).mean() + 10 * faults.sum()

    batch = jnp.asarray(middles), jnp.stack(patches, axis=1)
    return {**fitted, "guard": _descend(loss, fitted["guard"], lambda: batch, 300)}


def _descend(loss: Callable[..., Any], start: Any, draw: Callable[[], Any], steps: int) -> Any:
    values, unravel = ravel_pytree(start)
    adam = optax.adam(optax.cosine_decay_schedule(0.04, steps), b2=0.98)

    @jax.jit
    def step(values: Any, state: Any, batch: Any) -> Any:
        update, state = adam.update(jax.grad(lambda v: loss(unravel(v), batch))(values), state)
        return values + update, state

    state = adam.init(values)
    for _ in range(steps):
        values, state = step(values, state, draw())
    return jax.tree.map(lambda value: round(float(value), 2), unravel(values))


def _places(shape: tuple[int, ...], blocks: Blocks) -> Any:
    """The flat index of each voxel of each block, as (depth, side, side, block)."""
    sides = blocks.depth, blocks.side, blocks.side
    split = [n for size, side in zip(shape, sides, strict=True) for n in (size // side, side)]
    index = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    grids = [
        np.roll(index, np.negative(shift), (0, 1, 2)).reshape(split) for shift in blocks.shifts
    ]
    return np.stack(grids).transpose(2, 4, 6, 0, 1, 3, 5).reshape(*sides, -1)


def _apply(matrices: list[Any], blocks: Any) -> Any:
    return jnp.einsum("az,by,cx,zyxn->abcn", *matrices, blocks)


def _solver_error(example: Any) -> float:
    clean, _, pilot = example
    return float(((pilot - clean) ** 2).mean()) + 0.02


def main(kind: str, steps: str = "1000") -> None:
    three_d = kind == "3d"
    found = examples(three_d, np.random.default_rng(0))
    fitted = refine.constants(three_d)
    if int(steps):
        fitted = fit_blocks(three_d, fitted, found, int(steps))
    fitted = fit_guard(three_d, fitted, found)
    text = json.dumps({**json.loads(FILE.read_text()), kind: fitted}, indent=2)
    FILE.write_text(re.sub(r"\[[^]]*\]", lambda m: json.dumps(json.loads(m[0])), text) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
