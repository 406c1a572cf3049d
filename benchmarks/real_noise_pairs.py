"""Pairs of one noisy frame and a long average of the same scene."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from benchmarks.quality import Picture


@dataclass(frozen=True)
class RealPair:
    name: str
    noisy: Picture  # as stored, on a scale of 0 to 255
    clean: Picture

    @property
    def source(self) -> str:
        """The name's first word."""
        return self.name.partition("-")[0]


def read_pairs(folder: Path) -> list[RealPair]:
    """Each SOURCE-NAME_noisy.* in `folder`, with its SOURCE-NAME_clean.*."""
    pairs = []
    for path in sorted(folder.glob("*_noisy.*")):
        name = path.stem.removesuffix("_noisy")
        clean = _read(path.with_stem(f"{name}_clean")).astype(float)
        pairs.append(RealPair(name, _read(path), clean))
    return pairs


def _read(path: Path) -> Picture:
    is_tiff = path.suffix.lower() in (".tif", ".tiff")
    return tifffile.imread(path) if is_tiff else np.asarray(Image.open(path))
