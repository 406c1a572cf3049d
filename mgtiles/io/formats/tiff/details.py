"""What a TIFF source says of itself that only a TIFF output can keep."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgtiles.io.formats.georeferencing.items import Item
from mgtiles.io.formats.ome_xml import OmeDocument
from mgtiles.io.formats.tiff.tags import Tag


@dataclass(frozen=True)
class Details:
    """The defaults stand for a source of another format."""

    byteorder: Any = "<"
    is_compressed: bool = False
    is_tiled: bool | None = None
    is_big: bool = True  # BigTIFF
    has_flat_pyramid: bool = False  # its levels are later pages, not SubIFDs
    sample_axis: int | None = None
    photometric: int | None = None
    extrasamples: tuple[int, ...] = ()
    largest_value: int | None = None  # when samples have fewer bits than their type
    resolution: tuple[Any, int] | None = None  # its own tags, if they give the pixel size
    colormap: np.ndarray | None = None
    dialect: str = ""  # tifffile's name for it
    description: str = ""
    is_described: bool = False  # whether `description`, or `ome`, is true of the image as read
    ome: tuple[OmeDocument, int] | None = None  # and the number of the image in it
    imagej: Mapping[str, Any] = field(default_factory=dict)
    tags: Mapping[int, Tag] = field(default_factory=dict)
    items: tuple[Item, ...] = ()  # GDAL's
    nodata_text: str = ""  # GDAL's, which may be NaN
