"""The options that say where a job runs, and what it reads and writes."""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgtiles import validation
from mgtiles.errors import InputError, InputTypeError
from mgtiles.settings.declaration import (
    SWITCH,
    Kind,
    OptionGroup,
    numbers,
    one_of,
    option,
    whole,
    whole_or_word,
)

if TYPE_CHECKING:
    from mgtiles.report import Progress

DEVICES = ("auto", "cpu", "cuda")


def _listener(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputTypeError(f"{name} must be a function that takes a Progress, not {value!r}")
    return value


def _flag_or_listener(name: str, value: Any) -> Any:
    return value if callable(value) else validation.flag(name, value)


def _client(name: str, value: Any) -> Any:
    from distributed import Client

    if not isinstance(value, Client):
        raise InputTypeError(f"{name} must be a distributed.Client, not {value!r}")
    return value


def _folder(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputTypeError(f"{name} must be the path or URL of a folder, not {value!r}")
    return os.fspath(value)


def _names(_: str, value: Any) -> tuple[Any, ...]:
    return (*validation.several(value),)


def _series(name: str, value: Any) -> int | str:
    return value if isinstance(value, str) and value == "all" else validation.whole(name, value, 0)


def _sizes(name: str, value: Any) -> int | tuple[int, ...]:
    sizes = tuple(validation.whole(name, size, 1) for size in validation.several(value))
    if max(sizes, default=0) >= 2**31:
        raise InputError(f"{name} must be below 2**31 pixels along each axis, not {max(sizes)}")
    return sizes[0] if len(sizes) == 1 else sizes


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputTypeError(f"{name} must be a dict, not a {type(value).__name__}")
    return value


def _json_object(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:  # argparse would quote the text, and with it any credentials
        raise argparse.ArgumentTypeError('must be JSON, such as {"anon": true}') from None


_SIZES = Kind("int or sequence of int", _sizes, numbers, "N[,N...]")


@dataclass(frozen=True, kw_only=True)
class Execution(OptionGroup):
    """Where a job runs and what it says meanwhile. A resumed job may change any of it."""

    workers: int | None = option(
        None,
        whole(1),
        "The number of threads; by default, one for each core.",
        flag_help="start a local cluster of so many processes",
    )
    client: Any = option(
        None,
        Kind("distributed.Client", _client),
        "The cluster to run on. Files and Dask arrays use the active client if there is one.",
    )
    device: str = option(
        "auto", one_of(*DEVICES), """Where the kernels run; "auto" is decided on each worker."""
    )
    scratch: str | None = option(
        None,
        Kind("path-like", _folder, str, "FOLDER"),
        """A folder that every worker sees, for the job's state. By default that lies beside the
        target; for an array, in memory or in the temporary folder.""",
    )
    progress: bool | Callable[[Progress], object] | None = option(
        None,
        Kind("bool or callable", _flag_or_listener, bool),
        """Show progress; by default, only for long jobs. A function, such as a
        `mgtiles.plot.LiveView`, is given each `Progress` instead.""",
    )
    callback: Callable[[Progress], object] | None = option(
        None, Kind("callable", _listener), "Is given a `Progress` at the end of each round."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and self.client is not None:
            raise InputError("give workers (local threads) or client (a cluster), not both")


@dataclass(frozen=True, kw_only=True)
class Part(OptionGroup):
    """Which part of the input is taken."""

    select: validation.Selection | None = option(
        None,
        Kind("dict or str", validation.selection, str, "AXIS=..."),
        """The part to take, such as `{"T": slice(2, 4), "C": "DAPI"}` or `"T=2:4,C=DAPI"`. An axis
        is given by its letter, name or position. It takes an index or a slice; channels also take
        a name, or a list.""",
        flag_help="take a part, such as T=2:4,C=DAPI,Y=0:512",
    )
    variable: Sequence[str] | None = option(
        None,
        Kind("str or sequence of str", _names, lambda text: text.split(","), "NAME[,NAME...]"),
        """The variables of a dataset, or the array of an HDF5 file, to take. By default, all of a
        dataset's that hold images.""",
    )


@dataclass(frozen=True, kw_only=True)
class Reading(Part):
    """How a source is opened."""

    series: int | str | None = option(
        None,
        Kind('int or "all"', _series, whole_or_word, "N|all"),
        """The image to take from a file that holds several. "all" takes the series of a TIFF as
        one stack, if they share a shape and a type.""",
        flag_help="the image to take from a file that holds several; all stacks a TIFF's",
    )
    storage_options: Mapping[str, Any] | None = option(
        None,
        Kind("dict", _mapping, _json_object, "JSON"),
        "Options for fsspec, with s3://, gs:// and https:// URLs.",
    )


@dataclass(frozen=True, kw_only=True)
class Storage(Reading):
    """How files are read and written."""

    chunks: int | tuple[int, ...] | None = option(
        None,
        _SIZES,
        """The output's chunks: a side, or a size for each axis. By default the source's, where
        they are sensible. The tile size never decides them.""",
    )
    shards: int | tuple[int, ...] | None = option(
        None, _SIZES, "The output's shards, given like its chunks."
    )
    overwrite: bool = option(False, SWITCH, "Replace the target, once the new one is whole.")
    resume: bool = option(
        False,
        SWITCH,
        "Finish a stopped job. It starts one that was not begun, and leaves a finished one alone.",
    )

    def describe(self) -> dict[str, Any]:
        """Return the options that shape the output. They never hold credentials."""
        shaping = {name: getattr(self, name) for name in ("variable", "series", "chunks", "shards")}
        return shaping | ({"select": validation.selection_text(self.select)} if self.select else {})
