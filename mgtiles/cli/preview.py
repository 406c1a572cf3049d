"""The command `preview`."""

from __future__ import annotations

from io import BytesIO
from pathlib import PurePosixPath
from typing import Any

from mgtiles import io
from mgtiles.errors import InputError
from mgtiles.io import parse_location
from mgtiles.runtime.console import Console

PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def preview(arguments: dict[str, Any]) -> int:
    from mgtiles import plot

    source, overwrite = arguments.pop("source"), arguments.pop("overwrite", False)
    storage_options = arguments.get("storage_options")
    picture = parse_location(arguments.pop("picture"), storage_options)
    suffix = PurePosixPath(picture.name).suffix.lower()
    if suffix not in PICTURE_FORMATS:
        raise InputError(f"the picture's name must end in one of {', '.join(PICTURE_FORMATS)}")
    io.check_apart(parse_location(source, storage_options), picture)
    if picture.exists() and not overwrite:
        raise FileExistsError(f"{picture} already exists: choose another name, or use overwrite")
    with Console():
        figure = plot.preview(source, **arguments)
    drawn = BytesIO()
    figure.savefig(drawn, format=suffix[1:])
    picture.write_bytes(drawn.getvalue())
    print(f"wrote {picture}")
    return 0
