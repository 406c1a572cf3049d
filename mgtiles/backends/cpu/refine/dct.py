"""Fast cosine transforms of vectors, without their multiplications.

A constant factor is never applied, only noted, and a sum of two noted values is one fused
multiply-add. The factors that are left at the end are folded into the filter's tables.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import add
from typing import Any


@dataclass(frozen=True)
class Scaled:
    """Stands for `value * factor`, where the factor is known at compile time."""

    value: Any
    factor: float = 1.0

    def __mul__(self, factor: float) -> Scaled:
        return Scaled(self.value, self.factor * factor)

    def __add__(self, other: Scaled) -> Scaled:
        ratio = other.factor / self.factor
        if math.isclose(abs(ratio), 1):
            value = self.value + other.value if ratio > 0 else self.value - other.value
        else:
            value = self.value + other.value * ratio
        return Scaled(value, self.factor)

    def __sub__(self, other: Scaled) -> Scaled:
        return self + other * -1


def forward(values: Sequence[Any]) -> list[Any]:
    """The orthonormal DCT-II, divided by `forward_factors`."""
    return [each.value for each in _forward(values)]


def inverse(coefficients: Sequence[Any]) -> list[Any]:
    """The values that `forward` was given, divided by `inverse_factors`."""
    return [each.value for each in _inverse(coefficients)]


@cache
def forward_factors(size: int) -> tuple[float, ...]:
    return tuple(each.factor for each in _forward([0.0] * size))


@cache
def inverse_factors(size: int) -> tuple[float, ...]:
    return tuple(each.factor for each in _inverse([0.0] * size))


def _forward(values: Sequence[Any]) -> list[Scaled]:
    return _normalised(_dct2([Scaled(value) for value in values]))


def _inverse(coefficients: Sequence[Any]) -> list[Scaled]:
    return _dct3(_normalised(list(map(Scaled, coefficients, forward_factors(len(coefficients))))))


def _normalised(terms: list[Scaled]) -> list[Scaled]:
    return [term * math.sqrt((2 if k else 1) / len(terms)) for k, term in enumerate(terms)]


def _dct2(x: list[Scaled]) -> list[Scaled]:
    size, half = len(x), len(x) // 2
    if size % 2:
        return [_cosine_sum(x, k / 2 / size, k / size) for k in range(size)]
    even = _dct2([x[i] + x[~i] for i in range(half)])
    odd = _dct4([x[i] - x[~i] for i in range(half)])
    return [term for pair in zip(even, odd, strict=True) for term in pair]


def _dct3(x: list[Scaled]) -> list[Scaled]:
    size = len(x)
    if size % 2:
        return [_cosine_sum(x, 0, (i + 0.5) / size) for i in range(size)]
    pairs = list(zip(_dct3(x[::2]), _dct4(x[1::2]), strict=True))
    return [even + odd for even, odd in pairs] + [even - odd for even, odd in pairs[::-1]]


def _dct4(x: list[Scaled]) -> list[Scaled]:
    size, half = len(x), len(x) // 2
    if size % 2:
        return [_cosine_sum(x, (k + 0.5) / 2 / size, (k + 0.5) / size) for k in range(size)]
    angles = [math.pi * (2 * i + 1) / (4 * size) for i in range(half)]
    turns = [(i, math.cos(angle), math.sin(angle)) for i, angle in enumerate(angles)]
    first = _dct2([x[i] * cos + x[~i] * sin for i, cos, sin in turns])
    second = _dct2([(x[~i] * cos - x[i] * sin) * (-1) ** i for i, cos, sin in turns])
    middle = [(first[k] - second[-k], first[k] + second[-k]) for k in range(1, half)]
    return [first[0], *(term for pair in middle for term in pair), second[0] * -1]


def _cosine_sum(x: list[Scaled], phase: float, step: float) -> Scaled:
    """The sum of x[i] * cos(pi * (phase + i * step))."""
    cosines = (math.cos(math.pi * (phase + i * step)) for i in range(len(x)))
    return reduce(add, (term * c for term, c in zip(x, cosines, strict=True) if abs(c) > 1e-9))
