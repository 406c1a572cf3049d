"""The options as type checkers, `help` and completion see them. Defaults are in `settings`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal, TypedDict, TypeVar

from numpy.typing import DTypeLike

from mgtiles.report import Progress
from mgtiles.settings import OptionGroup

Function = TypeVar("Function", bound=Callable[..., Any])
Curvature = Literal["total", "mean", "gaussian"]


class _ExecutionOptions(TypedDict, total=False):
    workers: int | None
    client: Any
    device: Literal["auto", "cpu", "cuda"]
    scratch: str | os.PathLike[str] | None
    progress: bool | Callable[[Progress], object] | None
    callback: Callable[[Progress], object] | None


class Options(_ExecutionOptions, total=False):
    preset: Literal["fast", "best"]
    method: Literal["descent", "projection"]
    curvature: Curvature | None
    sigma: float | Sequence[float] | None
    strength: float
    noise: Literal["gaussian", "poisson", "auto"]
    refine: Literal["off", "2d", "3d", "auto"]
    depth_axis: int | str | None
    alpha: float
    inner_steps: int
    data_range: float | None
    levels: int
    cycle: Literal["half", "v"]
    stop: Literal["energy", "change"]
    tol: float
    max_cycles: int
    axes: str | None
    channel_axis: int | None
    nodata: float | None
    dtype: DTypeLike | None
    tile: int | None
    halo: int | None


class FileOptions(Options, total=False):
    variable: str | Sequence[str] | None
    series: int | None
    chunks: int | Sequence[int] | None
    shards: int | Sequence[int] | None
    overwrite: bool
    resume: bool
    storage_options: Mapping[str, Any] | None


class ReconstructionOptions(_ExecutionOptions, total=False):
    curvature: Curvature
    sigma: float | None
    strength: float
    tol: float | None
    max_cycles: int | None


def takes(*groups: type[OptionGroup]) -> Callable[[Function], Function]:
    """Show a function's `**options` as the keyword-only parameters that they are."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        options = [
            inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for group in groups
            for option in fields(group)
        ]
        function.__signature__ = signature.replace(parameters=named + options)  # type: ignore[attr-defined]
        return function

    return decorate
