"""Other ways to read the paper, tried on the two claims that fail as it is printed.

A reading is a rule for a patch's move. It is given the distance d to the planes (mean curvature),
the rate at which d falls as the patch rises, alpha * sum(f - u) and alpha * s.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from benchmarks.page import Sections, table
from benchmarks.paper import published
from benchmarks.paper.pictures import add_noise, photograph, psnr
from mgtiles.solver.curvature import curvature_map

Values: TypeAlias = NDArray[np.floating]
Rule: TypeAlias = Callable[[Values, Values, Values, Values], Values]

ALPHA = 0.06
SIGMA = 10
TOL = 1e-6
SIDE = 128
MAX_CYCLES = 1000


def _printed(d: Values, rate: Values, pull: Values, weight: Values) -> Values:
    return (d + pull) / (2 + weight)


def _plain_backward_step(d: Values, rate: Values, pull: Values, weight: Values) -> Values:
    return (d + pull) / (1 + weight)


def _fifteen_steps(
    d: Values, rate: Values, pull: Values, weight: Values, *, afresh: bool, shrinking: bool
) -> Values:
    c = np.zeros_like(d)
    for step in range(15):
        eta = max(1, step) ** -0.5 if shrinking else 1
        forward = c + (d - rate * c) if afresh else d
        c = (c + forward + eta * pull) / (2 + eta * weight)
    return c


def _solved(d: Values, rate: Values, pull: Values, weight: Values) -> Values:
    return (d + pull) / (rate + weight)


@dataclass(frozen=True)
class ChannelNoise:
    rule: Rule = _printed
    white: float = 255
    vertical: bool = False  # distances are taken along u, not along the plane's normal


READINGS = {
    "as printed": ChannelNoise(),
    "A. backward step as in Algorithm 2": ChannelNoise(_plain_backward_step),
    "B. 15 inner steps": ChannelNoise(partial(_fifteen_steps, afresh=False, shrinking=True)),
    "C. B, with d measured afresh": ChannelNoise(
        partial(_fifteen_steps, afresh=True, shrinking=True)
    ),
    "D. C, with a constant step": ChannelNoise(
        partial(_fifteen_steps, afresh=True, shrinking=False)
    ),
    "E. D, run to its limit": ChannelNoise(_solved),
    "F. vertical distances": ChannelNoise(vertical=True),
    "G. intensities from 0 to 1": ChannelNoise(white=1),
}


def correct(u: Values, f: Values, level: int, reading: ChannelNoise) -> None:
    """One level of Algorithm 3 on a square picture, in place."""
    radius, width = 2 ** (level - 1), 2**level - 1
    span = range(-radius, radius + 1)
    ring = [offset for offset in product(span, span) if max(map(abs, offset)) == radius]
    opposite, turned = (
        [ring.index(offset) for offset in offsets]
        for offsets in ([(-dy, -dx) for dy, dx in ring], [(dx, -dy) for dy, dx in ring])
    )
    h2 = np.square(ring).sum(axis=1)[:, None, None]
    starts, patch_of = np.arange(0, len(u), width), np.arange(len(u)) // width
    weights = ALPHA * np.outer(np.bincount(patch_of), np.bincount(patch_of))
    pulls = ALPHA * np.add.reduceat(np.add.reduceat(f - u, starts, axis=0), starts, axis=1)
    for row, column in product((0, 1), (0, 1)):
        colour = np.s_[row::2, column::2]
        centres = np.s_[row * width :: 2 * width, column * width :: 2 * width]
        padded, reach = np.pad(u, (1, 2 * width), "edge"), len(starts) * width
        centre, *points = (
            padded[radius + dy :, radius + dx :][:reach, :reach][centres]
            for dy, dx in [(0, 0), *ring]
        )
        p = np.array(points)
        q, r = p[opposite], p[turned]
        tilt = 0 * p if reading.vertical else ((p + q - 2 * r) ** 2 + (p - q) ** 2) / h2
        cosine = 2 / np.sqrt(4 + tilt)
        d = (((p + q) / 2 - centre) * cosine).mean(axis=0)
        moves = np.zeros_like(pulls)
        moves[colour] = reading.rule(d, cosine.mean(axis=0), pulls[colour], weights[colour])
        u += moves[patch_of][:, patch_of]


def energy(u: Values, f: Values) -> float:
    bending = np.abs(curvature_map(u, "mean")).sum(dtype=np.float64)
    return float(bending + ALPHA / 2 * np.square(u - f).sum())


def _solve(noisy: Values, levels: int, reading: ChannelNoise) -> tuple[Values, list[float]]:
    f = noisy.astype(np.float64) * reading.white / 255
    u, energies = f.copy(), [energy(f, f)]
    for _ in range(MAX_CYCLES):
        for level in range(1, levels + 1):
            correct(u, f, level, reading)
        energies.append(energy(u, f))
        if abs(energies[-1] - energies[-2]) <= TOL * energies[-1]:
            return u * 255 / reading.white, energies
    raise RuntimeError(f"{reading} did not settle in {MAX_CYCLES} cycles")


def run() -> Sections:
    clean = photograph("camera", SIDE)
    noisy = add_noise(clean, SIGMA)
    header = ["reading", "cycles, 1 level", "3 levels", "saving", "energy, end / start", "PSNR, dB"]
    yield "readings", table(header, _rows(clean, noisy))
    yield "bound", _bound(clean, noisy)


def _rows(clean: Values, noisy: Values) -> Iterator[list[object]]:
    one, three, _ = published.ALPHAS[ALPHA]
    yield ["the paper, on Peppers", one, three, f"x{one / three:.1f}", "", ""]
    for name, reading in READINGS.items():
        (_, single), (u, energies) = _solve(noisy, 1, reading), _solve(noisy, 3, reading)
        one, three = len(single) - 1, len(energies) - 1
        growth, quality = energies[-1] / energies[0], psnr(clean, u.astype(np.float32))
        yield [name, one, three, f"x{one / three:.1f}", f"{growth:.3g}", f"{quality:.2f}"]


def _bound(clean: Values, noisy: Values) -> str:
    """F(u) <= F(f) confines u to a ball about f, whatever the algorithm."""
    reach = np.sqrt(2 * energy(noisy, noisy) / (ALPHA * noisy.size))
    noise = np.sqrt(np.mean(np.square(noisy - clean)))
    return (
        f"On this picture that is a root-mean-square move of {reach:.2f} grey levels at most, "
        f"which can raise the PSNR from {20 * np.log10(255 / noise):.2f} dB to no more than "
        f"{20 * np.log10(255 / (noise - reach)):.2f} dB."
    )
