"""The command's grammar. It imports nothing heavy, so `--help` is instant."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NoReturn

from mgtiles import __version__, settings
from mgtiles.cli.errors import REFUSED, say
from mgtiles.settings import Execution, OptionGroup, ReconstructionSettings, Settings, Storage


def number(text: str) -> int | float:
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def numbers(text: str) -> list[int | float]:
    return [number(part) for part in text.split(",") if part]


def _axis(text: str) -> int | str:
    return int(text) if text.lstrip("+-").isdigit() else text


def _center(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _json_object(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:  # argparse would quote the text, and with it any credentials
        raise argparse.ArgumentTypeError('must be JSON, such as {"anon": true}') from None


def _one_of(choices: Sequence[str]) -> str:
    return "{" + ",".join(choices) + "}"


# By name: how its value is read (bool for a switch), its placeholder, and its help.
FLAGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "preset": (str, _one_of([*settings.PRESETS]), "best is --noise auto --refine auto"),
    "method": (str, _one_of([*settings.CURVATURES]), "projection is the paper's Algorithm 3"),
    "curvature": (str, _one_of(settings.CURVATURES["descent"]), "the curvature to minimise"),
    "sigma": (numbers, "S[,S...]", "noise level in the data's units; estimated if not given"),
    "strength": (float, "X", "more is smoother"),
    "noise": (str, _one_of(settings.NOISES), "poisson is photon noise; auto measures any kind"),
    "refine": (str, _one_of(settings.REFINES), "a filter that restores texture and couples slices"),
    "depth_axis": (_axis, "AXIS", "the letter or position of the axis that 3d couples; else Z"),
    "alpha": (float, "X", "projection: the weight of the data"),
    "inner_steps": (int, "N", "projection: forward-backward steps for each patch"),
    "data_range": (float, "X", "projection: the range that is scaled to 255"),
    "levels": (int, "N", "multigrid depth"),
    "cycle": (str, _one_of(settings.CYCLES), "v goes back from coarse to fine"),
    "stop": (str, _one_of(settings.STOPS), "stop on the change of the energy, or of the image"),
    "tol": (float, "X", "relative change at which to stop"),
    "max_cycles": (int, "N", "stop here in any case, with a warning"),
    "axes": (str, "LETTERS", "such as TCZYX, if the file does not say or is wrong"),
    "channel_axis": (int, "N", "the position of the channels"),
    "nodata": (number, "X", "the value of absent pixels"),
    "dtype": (str, "TYPE", "of the output; the input's if not given"),
    "tile": (int, "PIXELS", "side of a tile, rounded up to whole chunks or shards"),
    "halo": (int, "PIXELS", "least overlap between tiles"),
    "workers": (int, "N", "start a local cluster of so many processes"),
    "scheduler": (str, "ADDRESS|FILE", "use a running Dask cluster"),
    "device": (str, _one_of(settings.DEVICES), "auto is decided on each worker"),
    "scratch": (str, "FOLDER", "for state, where all workers see it; else beside the target"),
    "progress": (bool, "", "show progress; by default, only for long jobs"),
    "variable": (lambda text: text.split(","), "NAME[,NAME...]", "of an xarray dataset"),
    "select": (str, "AXIS=...", "take a part, such as T=2:4,C=DAPI,Y=0:512"),
    "series": (int, "N", "of a file that holds several images"),
    "chunks": (numbers, "N[,N...]", "of the output: a side, or a size for each axis"),
    "shards": (numbers, "N[,N...]", "likewise"),
    "overwrite": (bool, "", "replace the target, once the new one is whole"),
    "resume": (bool, "", "finish a stopped job; start a new one; leave a finished one"),
    "storage_options": (_json_object, "JSON", "for s3://, gs:// and https://"),
    "json": (bool, "", "print the result as JSON, alone on stdout"),
    "dry_run": (bool, "", "print tiles, memory, space and time, and write nothing"),
    "region": (numbers, "Y,X,HEIGHT,WIDTH", "the centre if not given"),
    "strengths": (numbers, "X[,X...]", "to compare"),
    "angles": (str, "FILE", "in degrees, as text or .npy; else the source's, or evenly over 180"),
    "center": (
        _center,
        "X|auto",
        "the detector pixel at the axis of rotation; auto for raw counts",
    ),
    "flats": (str, "FILE|FOLDER", "frames of the open beam; the source then holds raw counts"),
    "darks": (str, "FILE|FOLDER", "frames with the beam off"),
    "suppress_rings": (bool, "", "remove the detector's stripes; by default, from raw counts only"),
    "coil_axis": (int, "N", "the position of the coils, which are combined into one image"),
    "maps": (str, "FILE", "coil sensitivities, shaped like k-space; else found from its centre"),
    "nonnegative": (bool, "", "rule out values below zero, as by default"),
    "mask": (str, "FILE", "non-zero where sampled; else the non-zero samples"),
    "complex": (bool, "", "write complex values, not their magnitude"),
}
NEGATABLE = ("progress", "nonnegative", "suppress_rings")
READING = ("select", "variable", "series", "storage_options")
RUNNING = ("workers", "scheduler", "device", "scratch", "progress", "json")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message}; see {self.prog} --help")
        raise SystemExit(REFUSED)


def parse_arguments(argv: Sequence[str]) -> dict[str, Any]:
    """Only what was given, so that the defaults stay in `settings`."""
    return vars(_build().parse_args(_joined(argv)))


def _build() -> _Parser:
    parser = _Parser(prog="mgtiles", description="Denoise images of any size, with no seams.")
    parser.add_argument("--version", action="version", version=f"mgtiles {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    solving, storing = _names(Settings), _names(Storage)
    rebuilding = _names(ReconstructionSettings)

    def command(name: str, run: str, summary: str, paths: dict[str, str], **groups: Any) -> None:
        operands = "".join(f"{path.upper()} " for path in paths)
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary,
            usage=f"mgtiles {name} {operands.replace('SOURCES', 'SOURCE...')}[options]",
            prog=f"mgtiles {name}",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # or a new flag could break a script that shortens an old one
        )
        sub.set_defaults(command=run)
        for path, text in paths.items():
            sub.add_argument(path, help=text, nargs="+" if path == "sources" else None)
        for title, names in groups.items():
            group = sub.add_argument_group(title)
            for flag in names:
                _add_flag(group, flag, _DEFAULTS.get(flag) if names is not rebuilding else None)

    source = "a Zarr, OME-Zarr, TIFF, PNG, JPEG or .npy image"
    projections = "Data Exchange, NXtomo, a folder, or a sinogram: (angle, [row,] detector)"
    target = "its name gives its format"
    command(
        "denoise", "denoising.denoise", "denoise images into new files",
        {"sources": source, "target": f"{target}; for several sources, a FOLDER/"},
        denoising=solving, files=storing, running=(*RUNNING, "dry_run"),
    )  # fmt: skip
    command(
        "info", "info.info", "show an image's layout and noise, and the tiles it would get",
        {"source": source}, denoising=solving, files=(*READING, "chunks", "shards", "json"),
    )  # fmt: skip
    command(
        "preview", "preview.preview", "draw a small region at a few strengths",
        {"source": source, "picture": "a .png, .pdf or .svg to write"},
        preview=("region", "strengths", "overwrite"), files=READING,
        denoising=("curvature", "sigma", "noise", "axes", "channel_axis", "nodata", "device"),
    )  # fmt: skip
    command(
        "ct", "reconstruction.ct", "reconstruct parallel-beam CT",
        {"source": projections, "target": target},
        geometry=("angles", "center", "nonnegative"), raw=("flats", "darks", "suppress_rings"),
        solving=rebuilding, files=storing, running=(*RUNNING, "dry_run"),
    )  # fmt: skip
    command(
        "mri", "reconstruction.mri", "reconstruct undersampled MRI",
        {"source": "complex, centred k-space (..., ky, kx), or BART's .cfl", "target": target},
        sampling=("mask", "coil_axis", "maps", "complex"),
        solving=rebuilding, files=storing, running=RUNNING,
    )  # fmt: skip
    command(
        "check", "check.check", "try this machine's or a cluster's kernels and storage", {},
        running=("workers", "scheduler", "device", "scratch", "storage_options", "json"),
    )  # fmt: skip
    return parser


def _names(group: type[OptionGroup]) -> tuple[str, ...]:
    return tuple(option.name for option in fields(group))


_DEFAULTS = {f.name: f.default for group in (Settings, Execution) for f in fields(group)}


def _add_flag(group: Any, name: str, default: Any) -> None:
    read, placeholder, text = FLAGS[name]
    flag = f"--{name.replace('_', '-')}"
    if read is bool:
        action = argparse.BooleanOptionalAction if name in NEGATABLE else "store_true"
        group.add_argument(flag, action=action, help=text)
    else:
        shown = text if default is None else f"{text} (default: {default})"
        group.add_argument(flag, type=read, metavar=placeholder, help=shown)


def _joined(argv: Sequence[str]) -> list[str]:
    """Let flags be spelt as in Python, and take numbers that are negative or set apart."""
    words: list[str] = []
    reader = None
    for word in argv:
        if reader in (number, numbers) and _is_numeric(word):
            words[-1] += f",{word}" if "=" in words[-1] else f"={word}"
            reader = reader if reader is numbers else None
            continue
        flag, equals, value = word.partition("=")
        name = flag.removeprefix("--").replace("-", "_")
        known = flag.startswith("--") and name in FLAGS
        reader = FLAGS[name][0] if known and not equals else None
        words.append(flag.replace("_", "-") + equals + value if known else word)
    return words


def _is_numeric(word: str) -> bool:
    try:
        return bool(numbers(word))
    except ValueError:
        return False
