"""What a TIFF output can take over from its source, once that is cut or its axes are renamed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tifffile import PHOTOMETRIC

from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.details import Details
from mgtiles.io.formats.tiff.imagej import selected_entries
from mgtiles.io.formats.tiff.source import TiffSource
from mgtiles.io.model import Image, Request, SelectedSource


def demands_ome(request: Request) -> bool:
    return ".ome." in request.location.name.lower()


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
    is_planar = old.sample_axis == axes.find("C") == axes.index("Y") - 1
    is_microscopy = demands_ome(request) or old.dialect not in ("generic", "uniform", "shaped")
    if is_planar and is_microscopy and len(image.metadata.channel_names) > 1:
        # OME names a channel only if it has pages of its own, which in an LSM file it has not.
        grey = PHOTOMETRIC.MINISBLACK
        old = replace(old, sample_axis=None, photometric=grey, extrasamples=(), is_described=False)
    own_axes = whole.images[0].axes if len(whole.images) == 1 else image.axes
    return _in_plane(image, own_axes or axes, axes), old


def _in_plane(image: Image, own_axes: str, axes: str) -> Image:
    """`image`, without the geometry that is lost if the user has chosen another plane."""
    is_same = all(own_axes.find(letter) == axes.find(letter) for letter in "YX")
    if is_same or len(own_axes) != len(axes):
        return image
    spacing = image.metadata.spacing
    moved = {new: spacing[own] for own, new in zip(own_axes, axes, strict=True) if own in spacing}
    metadata = replace(image.metadata, spacing=moved, origin={}, georeferencing=None)
    return replace(image, metadata=metadata)


def _selected(old: Details, whole: Image, axes: str, indices: Sequence[Sequence[int]]) -> Details:
    shape, own_axes = whole.pixels.shape, whole.axes or axes
    steps = [getattr(indices[axes.index(letter)], "step", 1) for letter in "YX"]
    old = replace(
        old,
        is_described=False,
        resolution=old.resolution if steps == [1, 1] else None,
        imagej=old.imagej and selected_entries(old.imagej, own_axes, shape, indices),
        tags={code: tag for code, tag in old.tags.items() if code not in tags.PLACED},
    )
    if old.sample_axis is None:
        return old
    bands = list(indices[old.sample_axis])
    return old if bands == list(range(shape[old.sample_axis])) else _with_bands(old, bands)


def _with_bands(old: Details, bands: list[int]) -> Details:
    items = tuple(
        item if item.sample is None else replace(item, sample=bands.index(item.sample))
        for item in old.items
        if item.sample in (None, *bands) and item.name != "NODATA_VALUES"
    )
    is_rgb = old.photometric == PHOTOMETRIC.RGB and bands[:3] == [0, 1, 2]
    stays = is_rgb or old.photometric == PHOTOMETRIC.MINISWHITE
    photometric = old.photometric if stays else PHOTOMETRIC.MINISBLACK
    return replace(old, photometric=photometric, extrasamples=(), items=items)
