"""The tags of a TIFF output beside its description, and what they keep of the source."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from mgtiles.io.formats.georeferencing import items as gdal
from mgtiles.io.formats.resolution import density
from mgtiles.io.formats.tiff import tags
from mgtiles.io.formats.tiff.dialects import Description, Output
from mgtiles.io.metadata import geotiff
from mgtiles.io.model import Image
from mgtiles.io.output.dtype_checks import is_packed

# What an output can do without, besides each tag that is copied from the source.
OPTIONAL = ("photometric", "description", "resolution", "icc_profile", "georeferencing", "items")
_PLANE = ("spacing.X", "spacing.Y")
_BAND_FIELDS = ("channel_names", "channel_scales", "channel_offsets")


class OutputTags:
    """`options`, `resolution` and the `extra` tags are for tifffile, and `kept` for the target."""

    def __init__(
        self, image: Image, output: Output, description: Description, omitted: Collection[Any]
    ) -> None:
        self._image, self._output, self._omitted = image, output, omitted
        self.kept = {"nodata", "alpha", "orientation", *description.kept}
        self.options = self._sample_options()
        self.resolution = None if "resolution" in omitted else self._resolution(description)
        self.extra = [*description.tags, *self._copied(), *self._georeferencing(), *self._plain()]
        if "items" not in omitted and (items := [*self._band_items(), *self._free_items()]):
            xml = gdal.items_xml(items).encode()
            self.extra.append((tags.GDAL_METADATA, tags.ASCII, 0, xml, True))
        if description.dialect == "ome" and "channel_names" not in description.kept:
            self.kept.discard("channel_names")  # GDAL finds them, but no reader of OME

    def _sample_options(self) -> dict[str, Any]:
        old, photometric = self._output.old, self._photometric()
        extra = range(tifffile.TIFF.PHOTOMETRIC_SAMPLES[photometric], self._output.pages.samples)
        kinds = tuple(2 if sample in self._image.alpha else 0 for sample in extra)
        if len(old.extrasamples) == len(extra):
            kinds = old.extrasamples
        self.kept |= {"icc_profile"} - set(self._omitted)
        return {
            "photometric": photometric,
            "extrasamples": kinds or None,
            "colormap": old.colormap if photometric == PHOTOMETRIC.PALETTE else None,
            "iccprofile": self._image.metadata.icc_profile if "icc_profile" in self.kept else None,
        }

    def _photometric(self) -> PHOTOMETRIC:
        output, old, named = self._output, self._output.old, self._image.metadata.photometric
        is_rgb = output.pages.samples >= 3 and output.pages.sample_axis == output.axes.find("S")
        photometric = PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK
        if "photometric" in self._omitted:
            return photometric
        if old.photometric is not None:
            photometric = PHOTOMETRIC(old.photometric)
        elif named:
            photometric = PHOTOMETRIC[named]
        if photometric == PHOTOMETRIC.PALETTE:
            fits = old.colormap is not None and old.colormap.shape[1] == 256**output.dtype.itemsize
            if not fits or output.dtype.kind != "u":
                return PHOTOMETRIC.MINISBLACK
            self.kept.add(f"extras.{tags.COLOUR_TABLE}")
        self.kept |= {"photometric", f"extras.{tags.colour_space(photometric)}"}
        return photometric

    def _resolution(self, description: Description) -> tuple[Any, int] | None:
        old, per_centimeter = self._output.old, density(self._image.metadata.spacing, "centimeter")
        resolution = description.resolution or old.resolution
        has_own_unit = description.dialect == "imagej" and "unit" in old.imagej
        if per_centimeter and (resolution or not has_own_unit):
            self.kept.update(_PLANE)
            return resolution or (per_centimeter, 3)
        return resolution

    def _copied(self) -> Iterator[tags.Tag]:
        for code, tag in self._output.old.tags.items():
            if code not in tags.IMAGEJ:
                self.kept |= {f"{kind}.{tags.tag_name(code)}" for kind in ("headers", "extras")}
                yield tag

    def _georeferencing(self) -> Sequence[tags.Tag]:
        place = self._image.metadata.georeferencing
        if place is None or "georeferencing" in self._omitted:
            return ()
        self.kept |= {"georeferencing.transform", "georeferencing.rpc"}
        self.kept |= {"georeferencing.crs"} if geotiff.holds_whole(place) else set()
        # A transform says all that the coordinates of a map do, and leaves no room for points.
        as_map = (*_PLANE, "origin.X", "origin.Y")
        self.kept.update(as_map if place.transform else ["georeferencing.control_points"])
        return tags.georeferencing_tags(place)

    def _plain(self) -> Iterator[tags.Tag]:
        if nodata := _nodata_text(self._image.nodata) or self._output.old.nodata_text:
            yield tags.GDAL_NODATA, tags.ASCII, 0, nodata, False
        if (orientation := self._image.metadata.orientation) != 1:
            yield tags.ORIENTATION, tags.SHORT, 1, orientation, False

    def _band_items(self) -> Iterator[gdal.Item]:
        image, axes, pages = self._image, self._output.axes, self._output.pages
        by_role: dict[str, Sequence[Any]] = {}
        if is_packed(image):
            by_role["scale"] = [image.unit] * pages.samples
            by_role["offset"] = [image.metadata.offset] * pages.samples
            self.kept.add("packing")
        are_bands = axes.find("C" if "C" in axes else "S") not in pages.leading
        for role, field in zip(gdal.BAND_ROLES, _BAND_FIELDS, strict=True):
            values = getattr(image.metadata, field)
            if are_bands and field not in self.kept and len(values) == pages.samples:
                by_role[role] = values
                self.kept.add(field)
        for role, values in by_role.items():
            yield from (gdal.band_item(role, *pair) for pair in enumerate(values))

    def _free_items(self) -> Iterator[gdal.Item]:
        """The source's own items, and the headers that have no other place."""
        if self._output.old.items:
            self.kept.add(f"headers.{gdal.HEADER}")
            yield from self._output.old.items
        for name, text in self._image.metadata.headers.items():
            if not {"headers", f"headers.{name}"} & self.kept:
                yield gdal.Item(name, text, domain=gdal.HEADERS_DOMAIN)
        self.kept.add("headers")


def _nodata_text(nodata: tuple[float, ...]) -> str:
    if not nodata:
        return ""
    value = np.asarray(nodata[0]).item()
    is_whole = abs(value) < 1e16 and value == int(value)
    return repr(int(value) if is_whole else value)
