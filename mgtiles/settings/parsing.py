"""From keyword arguments to groups of checked options."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any

from mgtiles import validation
from mgtiles.errors import InputError, InputTypeError
from mgtiles.settings.declaration import OptionGroup
from mgtiles.settings.operations import ONLY_FOR, PRESETS, Settings


def parse_options(options: Mapping[str, Any], *groups: type[OptionGroup]) -> tuple[Any, ...]:
    """Return an instance of each group. An option that is unknown or does not apply is refused."""
    known = [name for group in groups for name in group.options()]
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(known)}"
            raise InputTypeError(f"unknown option {name!r}: {hint}")
    if Settings in groups:
        options = _with_preset(options)
    parsed = tuple(
        group(**{name: options[name] for name in group.options() if name in options})
        for group in groups
    )
    for settings in (group for group in parsed if isinstance(group, Settings)):
        for name, value in options.items():
            if value is not None and not settings.applies(name):
                raise InputError(
                    f"{name} does not apply to method {settings.method!r}: "
                    f"leave it out, or use method {ONLY_FOR[name]!r}"
                )
    return parsed


def _with_preset(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options`, with the preset's choice for each that is not given."""
    preset = validation.choice("preset", options.get("preset", "fast"), (*PRESETS,))
    chosen = dict(PRESETS[preset])
    if chosen and options.get("method") == "projection":
        raise InputError(f"preset {preset!r} does not apply to method 'projection': leave one out")
    if options.get("sigma") is not None:
        chosen.pop("noise", None)  # a given level stands for white Gaussian noise
    given = {name: v for name, v in options.items() if v is not None or name not in chosen}
    return chosen | given
