"""Quantiles of short arrays without NaN. NumPy's own spend ten times as long on their checks."""

from __future__ import annotations

from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray


def quantiles(values: NDArray[np.float64], *shares: float) -> list[float]:
    """As `numpy.quantile` of a 1-D array, with linear interpolation."""
    ordered, last = np.sort(values), values.size - 1
    results = []
    for share in shares:
        index = int(share * last)
        below, above = ordered[index].item(), ordered[min(index + 1, last)].item()
        results.append(below + (above - below) * (share * last - index) if above > below else below)
    return results


def quantile(values: NDArray[np.float64], share: float) -> float:
    return quantiles(values, share)[0]


def median(values: NDArray[np.float64]) -> float:
    return quantiles(values, 0.5)[0]


def row_medians(values: NDArray[np.float64]) -> NDArray[np.float64]:
    ordered, count = np.sort(values, axis=1), values.shape[1]
    return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2


def chi_square(share: float, terms: float) -> float:
    """A quantile of the mean square of unit normals (Wilson and Hilferty's approximation)."""
    variance = 2 / (9 * float(terms))
    return float((1 - variance + _normal(share) * variance**0.5) ** 3)


_normal = cache(NormalDist().inv_cdf)
