"""Quality on real noise, beside TV and BM3D: python -m benchmarks.real_noise [FOLDER]

FOLDER holds pairs named SOURCE-NAME_noisy.* and SOURCE-NAME_clean.*, on a scale of 0 to 255.
Without it, only simulated detectors are run. The tables depend on no machine. BM3D needs the
package bm3d, which is for non-commercial use; its scores take minutes, and are kept in the user's
cache folder.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import mgtiles
from benchmarks import real_noise_detectors as detectors
from benchmarks.page import DOCS, fill, table
from benchmarks.quality import IN_COLOUR, Pair, Picture, blurred, photograph, psnr, white
from benchmarks.real_noise_pairs import RealPair, read_pairs

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "mgtiles-benchmarks"
SOURCES = {
    "fmd": "Confocal (FMD)",
    "w2s": "Widefield (W2S)",
    "cc": "Cameras (CC)",
    "polyu": "Cameras, JPEG (PolyU)",
}
OURS: dict[str, dict[str, Any]] = {
    "Default": {},
    '`"poisson"`': {"noise": "poisson"},
    '`"auto"`': {"noise": "auto"},
    '`preset="best"`': {"preset": "best"},
}


def ours(clean: Picture, noisy: Picture) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mgtiles.NoiseWarning)
        results = [mgtiles.denoise(noisy, dtype="float32", **options) for options in OURS.values()]
    return [psnr(noisy, clean), *(psnr(result, clean) for result in results)]


def tv(noisy: Picture, level: float) -> Picture:
    channel_axis = -1 if noisy.ndim == 3 else None
    return denoise_tv_chambolle(noisy.astype(float), level, channel_axis=channel_axis)


def bm3d(noisy: Picture, level: float) -> Picture:
    import bm3d as peer

    denoise = peer.bm3d_rgb if noisy.ndim == 3 else peer.bm3d
    return 255 * denoise(noisy / 255, level / 255)


def tuned(peer: Callable[[Picture, float], Picture], pair: RealPair) -> float:
    """The peer's PSNR at its best level, found against the reference in steps of 1.41."""
    digest = hashlib.sha256(pair.noisy.tobytes() + pair.clean.tobytes()).hexdigest()[:16]
    path = CACHE / f"{peer.__name__}-{digest}.json"
    if path.exists():
        return float(json.loads(path.read_text()))
    start = np.std(pair.noisy - pair.clean) * (2 if peer is bm3d and pair.noisy.ndim == 3 else 1.41)
    score = cache(lambda step: psnr(peer(pair.noisy, start * 2 ** (step / 2)), pair.clean))
    best = 0
    for direction in (1, -1):
        while score(best + direction) > score(best):
            best += direction
    CACHE.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(score(best)))
    return score(best)


def row(label: str, scores: Iterable[list[float]]) -> list[str]:
    return [label, *(f"{mean:.2f}" for mean in np.mean(list(scores), axis=0))]


def real_table(pairs: list[RealPair]) -> str:
    peers = {"TV, tuned": tv} | ({"BM3D, tuned": bm3d} if find_spec("bm3d") else {})
    by_source: dict[str, list[list[float]]] = {source: [] for source in SOURCES}
    for pair in pairs:
        scores = ours(pair.clean, pair.noisy) + [tuned(peer, pair) for peer in peers.values()]
        by_source.setdefault(pair.source, []).append(scores)
        print(*row(pair.name, [scores]), flush=True)
    rows = [
        row(f"{SOURCES.get(source, source)}, {len(scores)} frames", scores)
        for source, scores in by_source.items()
        if scores
    ]
    return table(["PSNR, dB", "Input", *OURS, *peers], rows)


def simulated_table() -> str:
    colours = [photograph(name, grey=False)[:300, :384] for name in IN_COLOUR]
    greys = [photograph(name)[:300, :384] for name in IN_COLOUR]
    lenses = [ndimage.gaussian_filter(scene, 1, axes=(0, 1)) for scene in colours]
    cells = list(map(detectors.fluorescence, greys))
    cases: dict[str, Iterable[Pair]] = {
        "White, sigma 20": (white(scene, 20) for scene in greys),
        "Blurred by 1 pixel, sigma 10": (blurred(scene, 10, 1) for scene in greys),
        "Fluorescence, 20 photons": (detectors.microscope(scene, 20) for scene in cells),
        "The same, spread by 0.8 pixels": (detectors.microscope(x, 20, blur=0.8) for x in cells),
        "Bayer camera, JPEG 90": (detectors.camera(scene, 400, 90) for scene in lenses),
        "Speckle, 25 looks": (detectors.speckle(0.7 * scene, 25) for scene in greys),
        "CT, ramp and Hann filters": (detectors.scanner(3000, k) for k in ("ramp", "hann")),
        "White, sigma 20, in a surround of sigma 2": (
            detectors.surrounded(white(scene, 20), 100, 10, 2) for scene in greys
        ),
    }
    rows = [row(label, (ours(*pair) for pair in pairs)) for label, pairs in cases.items()]
    return table(["PSNR, dB", "Input", *OURS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--write", action="store_true", help="put the tables into docs/noise.md")
    arguments = parser.parse_args()
    tables = {}
    if folder := arguments.folder:
        if not (pairs := read_pairs(folder)):
            parser.error(f"{folder} holds no file named *_noisy.*")
        tables["real-noise"] = real_table(pairs)
    tables["simulated-noise"] = simulated_table()
    for marker, text in tables.items():
        print(text, end="\n\n")
        if arguments.write:
            fill(marker, text, DOCS / "noise.md")


if __name__ == "__main__":
    main()
