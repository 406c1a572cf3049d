"""The axes of an OME multiscale, and where the pixels of each of its levels lie."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mgtiles.arrays.axis_names import axes_from_names, distinct_letters

Multiscale: TypeAlias = Mapping[str, Any]
Placement: TypeAlias = tuple[np.ndarray, np.ndarray]  # the pixel's size, and the first's centre

# What a multiscale says of levels that mgtiles made.
MEANS = {
    "type": "mean",
    "metadata": {"method": "mgtiles", "description": "The mean of the valid pixels of each block."},
}
NEAREST = {
    "type": "nearest",
    "metadata": {"method": "mgtiles", "description": "The first pixel of each block."},
}


class InvalidScaleError(ValueError):
    """A scale that is not one number for each axis."""


def stated_axes(entry: Multiscale) -> list[Mapping[str, Any]]:
    """The axes that `entry` lists: none before version 0.3, in a coordinate system from 0.6."""
    axes = entry.get("axes")
    if systems := entry.get("coordinateSystems"):
        (first, *_) = entry["datasets"][0].get("coordinateTransformations") or [{}]
        output = first.get("output")
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((system for system in systems if system["name"] == name), systems[0])["axes"]
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes or ()]


def axes_of(entry: Multiscale, ndim: int) -> list[Mapping[str, Any]]:
    axes = stated_axes(entry) or [{"name": name} for name in "tczyx"[-ndim:]]
    if len(axes) != ndim:
        raise ValueError(f"it gives {len(axes)} axes for an array of {ndim} dimensions")
    return axes


def axis_letters(axes: Sequence[Mapping[str, Any]]) -> str:
    named = axes_from_names([axis["name"] for axis in axes])
    letters = list(named or [""] * (len(axes) - 2) + ["Y", "X"])
    for place, axis in enumerate(axes):
        if letters[place] not in ("Y", "X"):
            letters[place] = {"channel": "C", "time": "T"}.get(axis.get("type", ""), letters[place])
    return distinct_letters(letters)


def placement(owners: Sequence[Mapping[str, Any]], ndim: int) -> Placement:
    """The scale and the translation that the transformations of `owners` amount to, in order."""
    scale, translation = np.ones(ndim), np.zeros(ndim)
    for owner in owners:
        for step in _flattened(owner.get("coordinateTransformations") or ()):
            if "scale" in step:
                factors = step["scale"]
                if not _are_numbers(factors, ndim):
                    raise InvalidScaleError(factors)
                scale, translation = scale * factors, translation * factors
            if _are_numbers(step.get("translation"), ndim):
                translation = translation + step["translation"]
    return scale, translation


def is_understood(owners: Sequence[Mapping[str, Any]], ndim: int) -> bool:
    """Whether `placement` takes all the transformations of `owners` into account."""
    return all(
        step.get("type") == "identity"
        or _are_numbers(step.get("scale", step.get("translation")), ndim)
        for owner in owners
        for step in _flattened(owner.get("coordinateTransformations") or ())
    )


def reduced(base: Placement, factors: Sequence[float], *, means: bool = True) -> Placement:
    """The placement of a level. A mean lies at the centre of its block."""
    scale, translation = base
    shift = (np.asarray(factors) - 1) / 2 * scale if means else 0
    return scale * factors, translation + shift


def transformations(place: Placement, *, always_translate: bool = False) -> list[dict[str, Any]]:
    """`place`, as versions 0.4 and 0.5 spell it."""
    scale, translation = place
    steps = [{"type": "scale", "scale": scale.tolist()}]
    if always_translate or translation.any():
        steps.append({"type": "translation", "translation": translation.tolist()})
    return steps


def placed(entry: Multiscale, dataset: Mapping[str, Any], place: Placement) -> dict[str, Any]:
    """`dataset`, one of the levels of `entry`, with its transformations replaced by `place`."""
    old, steps = dataset.get("coordinateTransformations"), transformations(place)
    if not old:  # versions before 0.4 have none
        return dict(dataset)
    if "coordinateSystems" in entry:  # one transformation, which names its two ends
        ends = {key: old[0][key] for key in ("name", "input", "output") if key in old[0]}
        only = steps[0] if len(steps) == 1 else {"type": "sequence", "transformations": steps}
        steps = [only | ends]
    return {**dataset, "coordinateTransformations": steps}


def _flattened(steps: Sequence[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    for step in steps:
        if step.get("type") == "sequence":
            yield from _flattened(step["transformations"])
        else:
            yield step


def _are_numbers(values: Any, count: int) -> bool:
    values = values if isinstance(values, list) else [values]
    return len(values) in (1, count) and all(
        isinstance(value, int | float) and math.isfinite(value) for value in values
    )
