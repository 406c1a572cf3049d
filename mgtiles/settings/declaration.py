"""How an option is declared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from mgtiles import validation


@dataclass(frozen=True)
class Kind:
    """The values that an option takes."""

    text: str  # as a docstring gives it
    check: Callable[[str, Any], Any]  # takes the option's name and value; returns the plain value
    read: Callable[[str], Any] = str  # from a word of the command line; `bool` for a switch
    placeholder: str = ""  # for that word, in --help


@dataclass(frozen=True)
class Option:
    default: Any  # None means "chosen for you"
    kind: Kind
    doc: str
    flag_help: str = ""  # if the first sentence of `doc` does not suit the command

    @property
    def help(self) -> str:
        sentence = self.doc.partition(". ")[0].removesuffix(".").replace("`", "")
        return self.flag_help or sentence[0].lower() + sentence[1:]


def option(default: Any, kind: Kind, doc: str, *, flag_help: str = "") -> Any:
    """Return a field for an `OptionGroup`."""
    declared = Option(default, kind, " ".join(doc.split()), flag_help)
    return field(default=default, metadata={"option": declared})


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """Frozen, checked options. Every field is made by `option`."""

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {item.name: item.metadata["option"] for item in fields(cls)}

    def __post_init__(self) -> None:
        for name, declared in self.options().items():
            value = getattr(self, name)
            if value is not None or declared.default is not None:
                object.__setattr__(self, name, declared.kind.check(name, value))


def number(text: str) -> int | float:
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def numbers(text: str) -> list[int | float]:
    return [number(part) for part in text.split(",") if part]


def whole_or_word(text: str) -> int | str:
    return int(text) if text.lstrip("+-").isdigit() else text


def one_of(*choices: str) -> Kind:
    text = "{" + ", ".join(f'"{choice}"' for choice in choices) + "}"
    placeholder = "{" + ",".join(choices) + "}"
    return Kind(text, partial(validation.choice, allowed=choices), str, placeholder)


def whole(least: int | None = None, most: int | None = None, placeholder: str = "N") -> Kind:
    return Kind("int", partial(validation.whole, least=least, most=most), int, placeholder)


POSITIVE = Kind("float", validation.positive, float, "X")
NOT_NEGATIVE = Kind("float", partial(validation.positive, or_zero=True), float, "X")
SWITCH = Kind("bool", validation.flag, bool)
