"""Apply `select` to an image or a source, so that axes and metadata follow the pixels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mgtiles.arrays.axes import Axes, resolve_axes
from mgtiles.arrays.axis_names import distinct_letters, names_from_axes
from mgtiles.arrays.raster import Raster
from mgtiles.arrays.selection import (
    AxisNames,
    Indices,
    SelectedRaster,
    find_axis,
    is_whole,
    resolve,
)
from mgtiles.errors import InputError
from mgtiles.io.model import Image, SelectedSource, Source
from mgtiles.jobs.files import open_input
from mgtiles.settings import Reading, Settings
from mgtiles.validation import Selection

COLOURS = ("red", "green", "blue")


def open_selected(path: Any, reading: Reading, settings: Settings | None = None) -> Source:
    """Open a file, and take the variables, the series and the part that `reading` asks for."""
    return select_source(open_input(path, reading), reading.select, settings)


def select_source(
    source: Source, selection: Selection | None, settings: Settings | None = None
) -> Source:
    """Return the part of `source` that is selected. `settings` may say what its axes are."""
    if not selection:
        return source
    layouts = [image_axes(image, settings) for image in source.images]
    indices = shared_indices(source.images, layouts, selection)
    if all(map(is_whole, indices, (image.pixels.shape for image in source.images))):
        return source
    images = tuple(
        selected_image(image, axes, kept, SelectedRaster(image.pixels, kept))
        for image, axes, kept in zip(source.images, layouts, indices, strict=True)
    )
    return SelectedSource(source.location, images, source.notes, whole=source, indices=indices)


def image_axes(image: Image, settings: Settings | None) -> Axes:
    settings = settings or Settings()
    if len(image.pixels.shape) < 2:
        raise InputError(f"an image needs at least 2 axes, but the shape is {image.pixels.shape}")
    return resolve_axes(image.pixels.shape, image.axes, settings.axes, settings.channel_axis)


def shared_indices(
    images: Sequence[Image], layouts: Sequence[Axes], selection: Selection
) -> tuple[Indices, ...]:
    """Return each image's kept positions. An axis need be in only one of the images."""
    names = [axis_names(*pair) for pair in zip(images, layouts, strict=True)]
    nowhere = {key for key in selection if all(find_axis(key, own) is None for own in names)}
    found = tuple(
        resolve(
            {k: v for k, v in selection.items() if k in nowhere or find_axis(k, own) is not None},
            image.pixels.shape,
            own,
            axes.channel,
            channel_names(image, axes),
        )
        for image, axes, own in zip(images, layouts, names, strict=True)
    )
    _check_dimensions_agree(images, found)
    return found


def indexed_axes(selection: Selection, image: Image, axes: Axes) -> list[int]:
    """Return the axes on which one index or name is selected. An array in memory loses them."""
    keys = (key for key, choice in selection.items() if isinstance(choice, int | str))
    return [axis for key in keys if (axis := find_axis(key, axis_names(image, axes))) is not None]


def _check_dimensions_agree(images: Sequence[Image], found: Sequence[Indices]) -> None:
    """The variables of a dataset share their dimensions, which can be cut in one way only."""
    cuts: dict[tuple[str, str, int], Sequence[int]] = {}
    for image, indices in zip(images, found, strict=True):
        group = image.name.rpartition("/")[0]
        for name, size, kept in zip(
            image.metadata.dimensions, image.pixels.shape, indices, strict=False
        ):
            if cuts.setdefault((group, name, size), kept) != kept:
                raise InputError(
                    f"select cuts the dimension {name} in some variables and not in others: "
                    f"name it as {name}, or choose with variable"
                )


def axis_names(image: Image, axes: Axes) -> AxisNames:
    """Return what each axis may be called: the file's name for it, its letter, its usual name."""
    letters = distinct_letters(axes.letters)
    own = image.metadata.dimensions if len(image.metadata.dimensions) == len(letters) else ()
    names = []
    for axis, (letter, usual) in enumerate(zip(letters, names_from_axes(letters), strict=True)):
        also = ("C", "channel") if axis == axes.channel and "C" not in letters else ()
        given = [name for name in own[axis : axis + 1] if name and name.upper() != letter]
        # A name that the file gives to one axis never stands for another.
        names.append(
            [*given, *(n for n in (letter, usual, *also) if n not in own or n == own[axis])]
        )
    return [found or [str(axis)] for axis, found in enumerate(names)]


def channel_names(image: Image, axes: Axes) -> tuple[str, ...]:
    """Return a name for each channel, or none if they have none."""
    count = axes.planar_shape(image.pixels.shape)[1]
    if axes.colour and not image.metadata.photometric:
        return (*COLOURS, *("alpha" if c in image.alpha else "" for c in range(3, count)))
    return image.metadata.channel_names if len(image.metadata.channel_names) == count else ()


def selected_image(image: Image, axes: Axes, indices: Indices, pixels: Raster) -> Image:
    """Return `image` with `pixels`, which are its own at `indices`."""
    metadata = image.metadata.selected(axes.letters, image.pixels.shape, indices)
    declared, alpha = image.axes, image.alpha
    if axes.channel is not None:
        kept = list(indices[axes.channel])
        alpha = tuple(kept.index(channel) for channel in alpha if channel in kept)
        if axes.colour and kept[:3] != [0, 1, 2] and "C" not in axes.letters and not alpha:
            declared = axes.letters.replace("S", "C")
    before, after = (resolve_axes(own.shape, None, None, None) for own in (image.pixels, pixels))
    if declared is None and before.letters == axes.letters != after.letters:
        declared = distinct_letters(axes.letters)  # or a narrow region would pass for channels
    return replace(image, pixels=pixels, axes=declared, alpha=alpha, metadata=metadata)
