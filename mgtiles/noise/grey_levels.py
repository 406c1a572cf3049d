"""The scale of 0 to 255 on which `projection` works."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

WHITE = 255.0
LARGEST = 1e9  # squares of anything larger overflow float32 when summed


@dataclass(frozen=True)
class GreyLevels:
    """Encodes each channel apart, scaled to 255, in place of a `NoiseModel`."""

    data_range: float
    sigma: tuple[float, ...]
    groups: tuple[tuple[int, ...], ...]

    @property
    def noise_unit(self) -> float:
        """Sigma in grey levels, or one grey level for an image without noise."""
        quietest = min((level for level in self.sigma if level), default=0.0)
        return quietest * WHITE / self.data_range or 1.0

    def encode(self, group: tuple[int, ...], raw: Any) -> Any:
        scaled = raw.astype(np.result_type(raw.dtype, np.float32)) * (WHITE / self.data_range)
        return scaled.clip(-LARGEST, LARGEST).astype(np.float32, order="C", copy=False)

    def decode(self, group: tuple[int, ...], solved: Any, encoded: Any, raw: Any) -> Any:
        return raw + (solved - encoded) * (self.data_range / WHITE)

    def zero(self, group: tuple[int, ...]) -> Any:
        return np.zeros(1, np.float32)

    def to_dict(self) -> dict[str, Any]:
        return {"data_range": self.data_range, "sigma": self.sigma, "groups": self.groups}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> GreyLevels:
        groups = tuple(map(tuple, stored["groups"]))
        return cls(stored["data_range"], tuple(stored["sigma"]), groups)


def infer_data_range(dtype: np.dtype[Any], windows: Sequence[Any]) -> float:
    """Return 1, 255, or the bit depth that the values fill. Noise may overshoot the first two."""
    values = np.abs(np.concatenate([window.ravel() for window in windows]))
    values = values[~np.isnan(values)]
    peak = float(np.percentile(values, 99.5)) if values.size else 0.0
    if dtype.kind == "f" and peak <= 2:
        return 1.0
    return WHITE if peak <= 2 * WHITE else 2.0 ** math.ceil(math.log2(peak + 1)) - 1
