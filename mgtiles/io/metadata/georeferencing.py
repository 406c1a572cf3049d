"""Where an image lies on the Earth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

# Where the offset and the scale of the row and of the column are among the RPC numbers.
_RPC_ROW, _RPC_COLUMN = (2, 7), (3, 8)


@dataclass(frozen=True)
class Georeferencing:
    """A coordinate system and the ways from pixels to it, in GDAL's conventions.

    Column 0, row 0 is the outer corner of the first pixel, so its centre is at (0.5, 0.5).
    """

    crs: str = ""  # WKT, or "EPSG:32633"; empty if unknown, or if only `geokeys` can say it
    # (a, b, c, d, e, f), as rasterio's Affine: x = a column + b row + c, y = d column + e row + f.
    transform: tuple[float, ...] = ()
    control_points: tuple[tuple[float, ...], ...] = ()  # each is (column, row, x, y, z)
    rpc: tuple[float, ...] = ()  # a camera model: the 92 numbers of TIFF's RPCCoefficientTag
    geokeys: Mapping[str, Any] = field(default_factory=dict)  # the CRS as GeoTIFF tags, by name

    def selected(self, rows: range, columns: range) -> Georeferencing:
        """The georeferencing of these rows and columns. Each pixel's centre stays in its place."""
        left, top = (taken.start + (1 - taken.step) / 2 for taken in (columns, rows))
        transform = self.transform
        if transform:
            a, b, c, d, e, f = transform
            transform = (
                *(a * columns.step, b * rows.step, c + a * left + b * top),
                *(d * columns.step, e * rows.step, f + d * left + e * top),
            )
        points = tuple(
            ((column - left) / columns.step, (row - top) / rows.step, *place)
            for column, row, *place in self.control_points
        )
        rpc = list(self.rpc)
        for (offset, scale), taken in ((_RPC_ROW, rows), (_RPC_COLUMN, columns)) if rpc else ():
            rpc[offset] = (rpc[offset] - taken.start) / taken.step  # these count from a centre
            rpc[scale] /= taken.step
        return replace(self, transform=transform, control_points=points, rpc=tuple(rpc))
