"""The options, frozen and validated. Each default stands here and nowhere else."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any

from mgtiles import validation
from mgtiles.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from mgtiles.report import Progress

# The first curvature of a method is its default.
CURVATURES = {"descent": ("total", "mean", "gaussian"), "projection": ("mean", "gaussian")}
ONLY_FOR = {
    "sigma": "descent",
    "strength": "descent",
    "noise": "descent",
    "refine": "descent",
    "depth_axis": "descent",
    "alpha": "projection",
    "inner_steps": "projection",
    "data_range": "projection",
}
CYCLES = ("half", "v")
STOPS = ("energy", "change")
NOISES = ("gaussian", "poisson", "auto")
REFINES = ("off", "2d", "3d", "auto")
PRESETS = {"fast": {}, "best": {"noise": "auto", "refine": "auto"}}
# What a record or a checkpoint means if it lacks one of these options. Any other then means None.
FORMAT_1_MEANINGS = {"refine": "off"}
DEVICES = ("auto", "cpu", "cuda")
MAX_LEVELS = 6
MAX_STRENGTH = 1e6  # far beyond any use, and far below what overflows float32

Check = Callable[[Any], Any]


def _option(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


def _strength(value: Any) -> float:
    strength = validation.positive("strength", value)
    if strength > MAX_STRENGTH:
        raise InputError(f"strength must be at most {MAX_STRENGTH:g}, not {value!r}; 1 is usual")
    return strength


def _callable(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputTypeError(f"{name} must be a function that takes a Progress, not {value!r}")
    return value


def _progress(value: Any) -> Any:
    return value if callable(value) else validation.flag("progress", value)


def _client(value: Any) -> Any:
    from distributed import Client

    if not isinstance(value, Client):
        raise InputTypeError(f"client must be a distributed.Client, not {value!r}")
    return value


def _scratch(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputTypeError(f"scratch must be the path or URL of a folder, not {value!r}")
    return os.fspath(value)


def _block(name: str, value: Any) -> int | tuple[int, ...]:
    sizes = tuple(validation.whole(name, size, 1) for size in validation.several(value))
    return sizes[0] if len(sizes) == 1 else sizes


def _storage_options(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputTypeError(f"storage_options must be a dict, not a {type(value).__name__}")
    return value


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """Fields made by `_option`. A default of None means "chosen for you"."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, option.metadata["check"](value))


@dataclass(frozen=True, kw_only=True)
class Settings(OptionGroup):
    """What decides a denoised image."""

    preset: str = _option("fast", partial(validation.choice, "preset", allowed=(*PRESETS,)))
    method: str = _option("descent", partial(validation.choice, "method", allowed=(*CURVATURES,)))
    curvature: str = _option(None, lambda value: value)
    sigma: tuple[float, ...] | None = _option(None, validation.noise_levels)
    strength: float = _option(1.0, _strength)
    noise: str = _option("gaussian", partial(validation.choice, "noise", allowed=NOISES))
    refine: str = _option("off", partial(validation.choice, "refine", allowed=REFINES))
    depth_axis: int | str | None = _option(None, partial(validation.axis, "depth_axis"))
    alpha: float = _option(0.06, partial(validation.positive, "alpha"))
    inner_steps: int = _option(1, partial(validation.whole, "inner_steps", least=1))
    data_range: float | None = _option(None, partial(validation.positive, "data_range"))
    levels: int = _option(3, partial(validation.whole, "levels", least=1, most=MAX_LEVELS))
    cycle: str = _option("half", partial(validation.choice, "cycle", allowed=CYCLES))
    stop: str = _option("energy", partial(validation.choice, "stop", allowed=STOPS))
    tol: float = _option(1e-4, partial(validation.positive, "tol", or_zero=True))
    max_cycles: int = _option(500, partial(validation.whole, "max_cycles", least=1))
    axes: str | None = _option(None, validation.axis_letters)
    channel_axis: int | None = _option(None, partial(validation.whole, "channel_axis"))
    nodata: float | None = _option(None, partial(validation.real, "nodata"))
    dtype: str | None = _option(None, validation.pixel_type)
    tile: int | None = _option(None, partial(validation.whole, "tile", least=1))
    halo: int | None = _option(None, partial(validation.whole, "halo", least=0))

    def __post_init__(self) -> None:
        super().__post_init__()
        allowed = CURVATURES[self.method]
        if self.curvature is None:
            object.__setattr__(self, "curvature", allowed[0])
        validation.choice(f"curvature (for method {self.method!r})", self.curvature, allowed)
        if self.noise != "gaussian" and self.sigma is not None:
            raise InputError(
                f"sigma does not apply to noise={self.noise!r}, whose level varies with "
                "brightness: leave it out, and adjust with strength"
            )
        if self.depth_axis is not None and self.refine in ("off", "2d"):
            raise InputError(
                f"depth_axis does not apply to refine={self.refine!r}: leave it out, "
                "or use refine='3d', refine='auto' or preset='best'"
            )

    def applies(self, name: str) -> bool:
        return ONLY_FOR.get(name, self.method) == self.method

    def describe(self) -> dict[str, Any]:
        """Return the options that decide the result. The preset has already done its part."""
        options = asdict(self).items()
        return {name: value for name, value in options if name != "preset" and self.applies(name)}


@dataclass(frozen=True, kw_only=True)
class ReconstructionSettings(OptionGroup):
    """What decides a reconstruction, beside its geometry. CT and MRI each have their own stop."""

    curvature: str = _option(
        "total", partial(validation.choice, "curvature", allowed=CURVATURES["descent"])
    )
    sigma: float | None = _option(None, partial(validation.positive, "sigma", or_zero=True))
    strength: float = _option(1.0, _strength)
    tol: float | None = _option(None, partial(validation.positive, "tol", or_zero=True))
    max_cycles: int | None = _option(None, partial(validation.whole, "max_cycles", least=1))


@dataclass(frozen=True, kw_only=True)
class Execution(OptionGroup):
    """Where a job runs and what it says meanwhile. A resumed job may change any of it."""

    workers: int | None = _option(None, partial(validation.whole, "workers", least=1))
    client: Any = _option(None, _client)
    device: str = _option("auto", partial(validation.choice, "device", allowed=DEVICES))
    scratch: str | None = _option(None, _scratch)
    progress: bool | Callable[[Progress], object] | None = _option(None, _progress)
    callback: Callable[[Progress], object] | None = _option(None, partial(_callable, "callback"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and self.client is not None:
            raise InputError("give workers (local threads) or client (a cluster), not both")


@dataclass(frozen=True, kw_only=True)
class Part(OptionGroup):
    """Which part of an image is taken."""

    select: validation.Selection | None = _option(None, validation.selection)


@dataclass(frozen=True, kw_only=True)
class Storage(Part):
    """How files are read and written."""

    variable: Sequence[str] | None = _option(None, lambda names: (*validation.several(names),))
    series: int | None = _option(None, partial(validation.whole, "series", least=0))
    chunks: int | tuple[int, ...] | None = _option(None, partial(_block, "chunks"))
    shards: int | tuple[int, ...] | None = _option(None, partial(_block, "shards"))
    overwrite: bool = _option(False, partial(validation.flag, "overwrite"))
    resume: bool = _option(False, partial(validation.flag, "resume"))
    storage_options: Mapping[str, Any] | None = _option(None, _storage_options)

    def describe(self) -> dict[str, Any]:
        """The part that shapes the output. It never holds credentials."""
        shaping = {name: getattr(self, name) for name in ("variable", "series", "chunks", "shards")}
        return shaping | ({"select": validation.selection_text(self.select)} if self.select else {})


def _with_preset(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options`, with the preset's choice for each that is not given."""
    preset = validation.choice("preset", options.get("preset", "fast"), (*PRESETS,))
    chosen = dict(PRESETS[preset])
    if chosen and options.get("method") == "projection":
        raise InputError(f"preset {preset!r} does not apply to method 'projection': leave one out")
    if options.get("sigma") is not None:
        chosen.pop("noise", None)  # a given level stands for white Gaussian noise
    return chosen | dict(options)


def parse_options(options: Mapping[str, Any], *groups: type[OptionGroup]) -> tuple[Any, ...]:
    """Deal keyword arguments out to `groups`, refusing any that is unknown or does not apply."""
    names = [[option.name for option in fields(group)] for group in groups]
    known = [name for group_names in names for name in group_names]
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(known)}"
            raise InputTypeError(f"unknown option {name!r}: {hint}")
    if Settings in groups:
        options = _with_preset(options)
    parsed = tuple(
        group(**{name: options[name] for name in group_names if name in options})
        for group, group_names in zip(groups, names, strict=True)
    )
    for settings in (group for group in parsed if isinstance(group, Settings)):
        for name, value in options.items():
            if value is not None and not settings.applies(name):
                raise InputError(
                    f"{name} does not apply to method {settings.method!r}: "
                    f"leave it out, or use method {ONLY_FOR[name]!r}"
                )
    return parsed
