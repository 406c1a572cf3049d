"""The options as type checkers, `help` and completion see them. `settings` declares them."""

from __future__ import annotations

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

from numpy.typing import DTypeLike

from mgtiles.report import Progress
from mgtiles.settings import OptionGroup
from mgtiles.settings.declaration import Option

Function = TypeVar("Function", bound=Callable[..., Any])
Curvature = Literal["total", "mean", "gaussian"]


class _ExecutionOptions(TypedDict, total=False):
    workers: int | None
    client: Any
    device: Literal["auto", "cpu", "cuda"]
    scratch: str | os.PathLike[str] | None
    progress: bool | Callable[[Progress], object] | None
    callback: Callable[[Progress], object] | None


class _PartOptions(TypedDict, total=False):
    select: str | Mapping[Any, Any] | tuple[Any, ...] | None
    variable: str | Sequence[str] | None


class ReadingOptions(_PartOptions, total=False):
    series: int | Literal["all"] | None
    storage_options: Mapping[str, Any] | None


class Options(_ExecutionOptions, _PartOptions, total=False):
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


class FileOptions(Options, ReadingOptions, total=False):
    chunks: int | Sequence[int] | None
    shards: int | Sequence[int] | None
    overwrite: bool
    resume: bool


class ReconstructionOptions(_ExecutionOptions, total=False):
    curvature: Curvature
    sigma: float | None
    strength: float
    tol: float | None
    max_cycles: int | None


def takes(*groups: type[OptionGroup]) -> Callable[[Function], Function]:
    """Spell a function's `**options` out, in its signature and in its docstring's Parameters."""
    options = {name: declared for group in groups for name, declared in group.options().items()}

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared.default)
            for name, declared in options.items()
        ]
        spelt_out = signature.replace(parameters=named + keywords)
        vars(function).update(__signature__=spelt_out, options=options)
        entries = "".join(_entry(name, declared) for name, declared in options.items())
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = re.sub(r"(?m)^\*\*options\n(    .*\n)+", lambda _: entries, text)
        return function

    return decorate


def _entry(name: str, declared: Option) -> str:
    shown = repr(declared.default).replace("'", '"')
    default = "optional" if declared.default is None else f"default {shown}"
    text = textwrap.fill(
        declared.doc, 96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"{name} : {declared.kind.text}, {default}\n{text}\n"
