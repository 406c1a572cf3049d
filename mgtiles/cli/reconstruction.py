"""The commands `ct` and `mri`."""

from __future__ import annotations

from typing import Any

from mgtiles import io
from mgtiles.api.reconstruction import ct_operation, mri_operation
from mgtiles.arrays.boxes import whole
from mgtiles.cli.runner import Runner
from mgtiles.errors import InputError
from mgtiles.io import Source, parse_location
from mgtiles.jobs.files import FileJob, open_input
from mgtiles.reconstruction.ct.angle_files import read_angles
from mgtiles.settings import Execution, ReconstructionSettings, Storage, parse_options


def ct(arguments: dict[str, Any]) -> int:
    runner, source, target = Runner(arguments), arguments.pop("source"), arguments.pop("target")
    file, center = arguments.pop("angles", None), arguments.pop("center", None)
    nonnegative = arguments.pop("nonnegative", True)
    settings, execution, storage = _reconstruction_options(arguments)
    data, angles = _open_one(source, storage), None
    if file is not None:
        location = parse_location(file, storage.storage_options)
        angles = read_angles(location.read_bytes(), str(location))
    operation = ct_operation(data.images[0].pixels.shape, angles, center, nonnegative, settings)
    return runner.run_one(FileJob(operation, data, target, storage), execution)


def mri(arguments: dict[str, Any]) -> int:
    runner, source, target = Runner(arguments), arguments.pop("source"), arguments.pop("target")
    file, magnitude = arguments.pop("mask", None), not arguments.pop("complex", False)
    settings, execution, storage = _reconstruction_options(arguments)
    data, mask = _open_one(source, storage), None
    if file is not None:
        drawn = _open_one(file, Storage(storage_options=storage.storage_options))
        io.check_apart(drawn.location, parse_location(target, storage.storage_options))
        image = drawn.images[0]
        mask = image.pixels.read(whole(image.pixels.shape)) != 0
        if image.axes and "S" in image.axes:  # a drawing program saves even a mask in colour
            axis = image.axes.index("S")
            colours = [c for c in range(mask.shape[axis]) if c not in image.alpha]
            mask = mask.take(colours, axis).any(axis)
    operation = mri_operation(data.images[0].pixels.shape, mask, settings, magnitude=magnitude)
    return runner.run_one(FileJob(operation, data, target, storage), execution)


def _reconstruction_options(arguments: dict[str, Any]) -> tuple[Any, ...]:
    if len(arguments.get("sigma", ())) == 1:
        (arguments["sigma"],) = arguments["sigma"]
    return parse_options(arguments, ReconstructionSettings, Execution, Storage)


def _open_one(path: str, storage: Storage) -> Source:
    source = open_input(path, storage)
    if len(source.images) > 1:
        names = ", ".join(image.name for image in source.images)
        raise InputError(f"{source.location} holds several arrays ({names}): name one")
    return source
