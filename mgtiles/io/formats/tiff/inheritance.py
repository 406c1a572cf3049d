"""What a TIFF output can take over from its source, once that is cut or its axes are renamed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.details import Details
from mgtiles.io.formats.tiff.imagej import selected_entries
from mgtiles.io.formats.tiff.source import TiffSource
from mgtiles.io.model import Image, Request, SelectedSource


def inherited(request: Request, image: Image) -> tuple[Image, Details]:
    """The image, with only the metadata that holds in the output's plane, and the details."""
    source, axes = request.source, request.axes[0]
    whole = source.whole if isinstance(source, SelectedSource) else source
    old = whole.details if isinstance(whole, TiffSource) else Details()
    plane = [axis for axis in range(len(axes)) if axis != old.sample_axis][-2:]
    if isinstance(whole, TiffSource) and [axes[axis] for axis in plane] != ["Y", "X"]:
        old = Details(old.byteorder, old.is_compressed, old.is_tiled, old.is_big)
    elif isinstance(source, SelectedSource) and isinstance(whole, TiffSource):
        old = _selected(old, whole.images[0], axes, source.indices[0])
    own_axes = whole.images[0].axes if len(whole.images) == 1 else image.axes
    if (
        own_axes
        and len(own_axes) == len(axes)
        and any(own_axes.find(letter) != axes.find(letter) for letter in "YX")
    ):
        # Pages are written in the user's plane, of which the source's geometry says nothing.
        spacing = image.metadata.spacing
        moved = {
            new: spacing[own] for own, new in zip(own_axes, axes, strict=True) if own in spacing
        }
        metadata = replace(image.metadata, spacing=moved, origin={}, georeferencing=None)
        image = replace(image, metadata=metadata)
    return image, old


def _selected(old: Details, whole: Image, axes: str, indices: Sequence[Sequence[int]]) -> Details:
    shape = whole.pixels.shape
    steps = [getattr(indices[axes.index(letter)], "step", 1) for letter in "YX"]
    old = replace(
        old,
        is_described=False,
        resolution=old.resolution if steps == [1, 1] else None,
        imagej=selected_entries(old.imagej, whole.axes or axes, shape, indices)
        if old.imagej
        else {},
        tags={code: tag for code, tag in old.tags.items() if code not in tags.PLACED},
    )
    if old.sample_axis is None or list(indices[old.sample_axis]) == [
        *range(shape[old.sample_axis])
    ]:
        return old
    bands = list(indices[old.sample_axis])
    items = tuple(
        item if item.sample is None else replace(item, sample=bands.index(item.sample))
        for item in old.items
        if item.sample in (None, *bands) and item.name != "NODATA_VALUES"
    )
    is_rgb = old.photometric == 2 and bands[:3] == [0, 1, 2]
    photometric = old.photometric if is_rgb or old.photometric == 0 else 1
    return replace(old, photometric=photometric, extrasamples=(), items=items)
