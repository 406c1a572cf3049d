"""The refining filter's request and tables, shared by every back end.

docs/refine.md describes the filter, and tests/oracles/refine.py is its plainest statement.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib import resources
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgtiles.backends.protocol import Array

Reals: TypeAlias = NDArray[np.float64]

SIDE = 8  # of the blocks in which the noise's spectrum is measured
GUARD_RADIUS = 3
PILOT_WEIGHT = 1e-3  # in the average of the blocks; it counts only where there are none
QUIET = 0.01  # a solver that removed less than this share of the noise's variance found no noise


class Blocks(NamedTuple):
    """Blocks of one shape. Each shift gives a grid of them that covers the image once."""

    depth: int
    side: int
    shifts: tuple[tuple[int, int, int], ...]  # where one block starts: z, y, x

    @property
    def name(self) -> str:
        return f"{self.depth}x{self.side}x{self.side}"


_SIXTEENS = ((0, 0, 0), (0, 3, 2), (0, 5, 8), (0, 8, 14), (0, 11, 5), (0, 13, 11))
_EIGHTS = tuple((5 * i % 8, i, 3 * i % 8) for i in range(8))
_FOURS = ((0, 0, 0), (3, 1, 2), (2, 2, 1), (1, 3, 3), (2, 0, 2), (1, 1, 0), (0, 2, 3), (3, 3, 1))
_FEW_EIGHTS = ((0, 1, 1), (0, 3, 5), (0, 5, 3), (0, 7, 7))
_FLAT_EIGHTS = ((0, 1, 1), (0, 2, 3), (0, 6, 4), (0, 7, 7))
_FLAT_FOURS = ((0, 0, 0), (0, 1, 3), (0, 2, 1), (0, 3, 2))

BLOCKS = {  # by `three_d`
    False: (Blocks(1, 16, _SIXTEENS), Blocks(1, 8, _FLAT_EIGHTS), Blocks(1, 4, _FLAT_FOURS)),
    True: (Blocks(8, 8, _EIGHTS), Blocks(4, 4, _FOURS), Blocks(1, 8, _FEW_EIGHTS)),
}


class Noise(NamedTuple):
    """The noise's variance in each DCT coefficient, in a form that can be a cache's key."""

    in_plane: tuple[float, ...]  # SIDE x SIDE values, row by row
    along_depth: tuple[float, ...]  # SIDE factors with a mean of 1

    def variances(self, depth: int, side: int) -> Reals:
        """For a block of another shape, as (depth, side, side)."""
        across = _resampler(side)
        in_plane = across @ np.reshape(self.in_plane, (SIDE, SIDE)) @ across.T
        return np.multiply.outer(_resampler(depth) @ self.along_depth, in_plane)


@dataclass(frozen=True)
class Refinement:
    """One window of one plane to filter. Its edges are taken to be the image's."""

    noisy: Array  # (depth, height, width), float32, C order, on the device; NaN where absent
    pilot: Array  # the solver's result, likewise; it may hold anything at absent pixels
    origin: tuple[int, ...]  # of noisy[0, 0, 0] in the whole image, which anchors the blocks
    core: tuple[slice, ...]  # the part to return, each slice with a start and a stop
    spectrum: Reals  # (SIDE, SIDE): the noise's variance in each DCT coefficient
    depth_spectrum: Reals  # (SIDE,): its factor along the depth, with a mean of 1
    three_d: bool
    share: float = 1.0  # of the filter's change to the pilot that is applied

    @cached_property
    def noise(self) -> Noise:
        return Noise(tuple(self.spectrum.ravel().tolist()), tuple(self.depth_spectrum.tolist()))

    @cached_property
    def guard(self) -> Guard:
        return scale_guard(constants(self.three_d)["guard"], self.noise)._replace(share=self.share)


class Shrinkage(NamedTuple):
    """How to filter a block. All but `least_noise` have the block's shape.

    With N and P the DCT coefficients of the noisy block and of the pilot's:

        energy = noisy_energy * N**2 + pilot_energy * P**2
        signal = own_pilot * P**2 + max(neighbours * (energy summed over 3 x 3 x 3) - threshold, 0)
        gain = signal / (signal + 1)
        change to the pilot = gain * (N - P) - (1 - gain) * fading * P
        weight of a voxel = window / (least_noise + sum(noise * gain**2))
    """

    noisy_energy: Reals
    pilot_energy: Reals
    own_pilot: Reals
    neighbours: Reals
    threshold: Reals
    fading: Reals
    noise: Reals
    window: Reals
    least_noise: float


class Guard(NamedTuple):
    """How to put back what the blocks lost. `narrow` and `wide` are Gaussian means in a slice.

    With `lost` the pilot less the filtered image, and `left` the noisy image less the filtered:

        excess = narrow(lost * (2 * left - caution * lost)) + spot_evidence * wide(left)**2
        noiseless = max(1 - quiet_slope * wide((left - lost)**2), 0)
        trust = min(max(trust_slope * excess - trust_start, 0) + noiseless, 1)
        spot = spot_gain * wide(left) * clip(spot_slope * wide(left)**2 - spot_start, 0, 1)
        result = pilot + share * (1 - trust) * (spot - lost)
    """

    caution: float
    spot_evidence: float
    quiet_slope: float
    trust_slope: float
    trust_start: float
    spot_gain: float
    spot_slope: float
    spot_start: float
    share: float = 1.0


def _gaussian(width: float) -> Reals:
    taps = np.exp(-0.5 * (np.arange(-GUARD_RADIUS, GUARD_RADIUS + 1) / width) ** 2)
    return np.asarray(taps / taps.sum())


NARROW, WIDE = _gaussian(1.0), _gaussian(1.6)


@cache
def constants(three_d: bool) -> dict[str, Any]:
    """The fitted constants: those of each shape of block by its name, and the guard's."""
    text = (resources.files(__package__) / "refine_constants.json").read_text("utf-8")
    return dict(json.loads(text)["3d" if three_d else "2d"])


@lru_cache(maxsize=256)
def shrinkage(three_d: bool, blocks: Blocks, depth: int, noise: Noise) -> Shrinkage:
    """The tables for `blocks` cut to `depth` slices by an end of the image."""
    variances = noise.variances(depth, blocks.side)
    return tabulate(constants(three_d)[blocks.name], variances, np.mean(noise.in_plane), np)


def tabulate(fitted: Any, variances: Array, mean_variance: Any, xp: Any) -> Shrinkage:
    """The tables that constants stand for. `xp` is NumPy, or JAX when they are being fitted."""
    shape = np.array(variances.shape)[:, None, None, None]
    index = np.indices(variances.shape)
    along_depth, in_plane = index[0] / shape[0], np.hypot(*index[1:]) / shape[1]
    flat = [np.ones_like(in_plane), in_plane, in_plane**0.5, in_plane == 0]
    terms = np.stack([*flat, along_depth, along_depth == 0])  # flat blocks need only the first

    def curve(name: str) -> Array:
        return xp.tensordot(xp.asarray(fitted[name]), terms[: len(fitted[name])], 1)

    is_detail = index.any(axis=0)  # the block's mean says nothing about its detail
    around = np.prod(1 + (index > 0).astype(int) + (index < shape - 1), axis=0)
    around = around - (index <= 1).all(axis=0)
    off_centre = ((index + 0.5) / shape - 0.5) ** 2
    taper = fitted["taper"][0] * off_centre[1:].sum(axis=0) + fitted["taper"][-1] * off_centre[0]
    share = variances / mean_variance / is_detail.size
    return Shrinkage(
        noisy_energy=is_detail / variances,
        pilot_energy=is_detail / variances * xp.exp(curve("near_pilot")),
        own_pilot=is_detail / variances * xp.exp(curve("own_pilot")),
        neighbours=xp.exp(curve("neighbours")) / around,
        threshold=xp.exp(curve("neighbours") + curve("threshold")),
        fading=is_detail * curve("fading"),
        noise=is_detail * share,
        window=xp.exp(fitted["weight"] - taper),
        least_noise=share[0, 0, 0] * xp.exp(fitted["least_noise"]),
    )


def scale_guard(fitted: Any, noise: Noise) -> Guard:
    """The guard for this noise, from the constants of white noise with a variance of 1."""
    offsets = np.arange(-GUARD_RADIUS, GUARD_RADIUS + 1)
    response = (np.cos(np.pi * np.outer(np.arange(SIDE), offsets) / SIDE) @ WIDE) ** 2
    response[0] /= 2  # the other frequencies occur with either sign
    at_spots = np.average(noise.in_plane, weights=np.outer(response, response).ravel())
    slopes = {name: fitted[name] / at_spots for name in ("trust_slope", "spot_slope")}
    return Guard(**{**fitted, **slopes}, quiet_slope=1 / (QUIET * np.mean(noise.in_plane)))


def dct_matrix(size: int) -> Reals:
    """The orthonormal DCT-II, with a row for each frequency."""
    matrix = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


@cache
def _resampler(size: int) -> Reals:
    """The matrix from the variances in a DCT of SIDE points to those in one of `size`."""
    if size > SIDE:
        places = np.arange(size) * SIDE / size
        return np.stack([np.interp(places, range(SIDE), unit) for unit in np.eye(SIDE)], axis=1)
    # A short block is a part of a measured one, and shares its energy among the frequencies.
    parts = np.lib.stride_tricks.sliding_window_view(dct_matrix(SIDE), size, axis=1)
    return np.asarray(((parts @ dct_matrix(size).T) ** 2).mean(axis=1).T)
