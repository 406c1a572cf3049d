"""The commands and their operands. Nothing heavy is imported, so `--help` is instant."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from mgtiles import __version__
from mgtiles.cli.errors import REFUSED, say
from mgtiles.cli.flags import Flag, add_flags, flags_of, named, respelt
from mgtiles.settings import Reading, ReconstructionSettings, Settings, Storage


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message}; see {self.prog} --help")
        raise SystemExit(REFUSED)


def parse_arguments(argv: Sequence[str]) -> dict[str, Any]:
    """Return only what was given, so that the defaults stay in `settings`."""
    return vars(_build().parse_args(respelt(argv)))


def _build() -> _Parser:
    parser = _Parser(
        prog="mgtiles",
        description="Denoise images of any size, with no seams.",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("--version", action="version", version=f"mgtiles {__version__}")
    add_flags(parser, named("debug"))
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(
        name: str, run: str, summary: str, paths: dict[str, str], **groups: Mapping[str, Flag]
    ) -> None:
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
        add_flags(sub, named("debug"))
        for title, flags in groups.items():
            add_flags(sub.add_argument_group(title), flags)

    denoising, rebuilding = flags_of(Settings), flags_of(ReconstructionSettings)
    reading, storing = flags_of(Reading), flags_of(Storage)
    running = named("workers", "scheduler", "device", "scratch", "progress", "json")
    source = "an image: Zarr, TIFF, HDF5, NetCDF, MRC, NIfTI, PNG, JPEG, .npy or a folder of slices"
    projections = "Data Exchange, NXtomo, a folder, or a sinogram: (angle, [row,] detector)"
    target = "its name gives its format"
    command(
        "denoise", "denoising.denoise", "denoise images into new files",
        {"sources": source, "target": f"{target}; for several sources, a FOLDER/"},
        denoising=denoising, files=storing | named("format"), running=running | named("dry_run"),
    )  # fmt: skip
    command(
        "info", "info.info", "show an image's layout and noise, and the tiles it would get",
        {"source": source}, denoising=denoising, files=reading | named("chunks", "shards", "json"),
    )  # fmt: skip
    command(
        "preview", "preview.preview", "draw a small region at a few strengths, or with each preset",
        {"source": source, "picture": "a .png, .pdf or .svg to write"},
        preview=named("region", "strengths", "presets", "overwrite"), files=reading,
        denoising=named(
            "preset", "curvature", "sigma", "noise", "refine", "depth_axis", "axes", "channel_axis",
            "nodata", "device",
        ),
    )  # fmt: skip
    command(
        "ct", "reconstruction.ct", "reconstruct parallel-beam CT",
        {"source": projections, "target": target},
        geometry=named("angles", "center", "size", "nonnegative"),
        raw=named("flats", "darks", "suppress_rings"),
        solving=rebuilding, files=storing, running=running | named("dry_run"),
    )  # fmt: skip
    command(
        "mri", "reconstruction.mri", "reconstruct undersampled MRI",
        {"source": "complex, centred k-space (..., ky, kx), or BART's .cfl", "target": target},
        sampling=named("mask", "coil_axis", "maps", "complex"),
        solving=rebuilding, files=storing, running=running,
    )  # fmt: skip
    command(
        "check", "check.check", "try this machine's or a cluster's kernels and storage", {},
        running=named("workers", "scheduler", "device", "scratch", "storage_options", "json"),
    )  # fmt: skip
    return parser
