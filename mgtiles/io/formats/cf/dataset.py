"""A dataset in no format's terms: variables with named dimensions, and attributes."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import whole
from mgtiles.arrays.raster import Raster
from mgtiles.io.model import Source


@dataclass(frozen=True)
class Variable:
    """An array as it is stored: values are still packed, and `_FillValue` is an attribute."""

    dimensions: tuple[str, ...]  # empty if it names none
    attributes: Mapping[str, Any]
    pixels: Raster
    fill: Any = None  # a value that means "absent" though no attribute says so

    def text(self, attribute: str) -> str:
        """Return an attribute that is text, or else an empty string."""
        value = self.attributes.get(attribute)
        return value.strip() if isinstance(value, str) else ""

    def values(self) -> np.ndarray:
        """Read all of it."""
        return np.asarray(self.pixels.read(whole(self.pixels.shape)))

    def texts(self) -> np.ndarray:
        """Read a variable of texts, as `str`. Single characters are joined along the last axis."""
        stored = self.values()
        if stored.dtype == "S1" and stored.ndim and stored.size:
            stored = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
        items = stored.reshape(-1).tolist()
        texts = [t.decode(errors="replace") if isinstance(t, bytes) else str(t) for t in items]
        return np.array(texts, object).reshape(stored.shape)


@dataclass(frozen=True)
class Dataset:
    """Variables and groups are keyed by their paths, and the root's path is empty."""

    variables: Mapping[str, Variable]
    groups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # their attributes
    # The path of each dimension that NetCDF declares, and whether it is unlimited.
    dimensions: Mapping[str, bool] = field(default_factory=dict)

    def find(self, name: str, beside: str) -> str | None:
        """Return the path that `name` means to the variable `beside`: in its group, or above."""
        while name and beside:
            beside = posixpath.dirname(beside)
            path = posixpath.normpath(posixpath.join("/", beside, name)).lstrip("/")
            if path in self.variables:
                return path
        return None

    def coordinate(self, dimension: str, beside: str) -> Variable | None:
        """Return the variable that gives the positions along a dimension of `beside`."""
        found = self.variables.get(self.find(dimension, beside) or "/")
        return found if found and found.dimensions[:1] == (dimension,) else None


@dataclass(frozen=True, kw_only=True)
class DatasetSource(Source):
    """Each image's name is the path of its variable."""

    dataset: Dataset = field(compare=False, repr=False)
