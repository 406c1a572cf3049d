import json
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest

from mgtiles.arrays.raster import MemoryRaster
from mgtiles.io.metadata.attribute import IN_JSON, from_json, to_json
from mgtiles.io.metadata.georeferencing import Georeferencing
from mgtiles.io.metadata_notes import EVERYTHING, dropped_notes
from mgtiles.io.model import Image, Metadata, Source

PLACE = Georeferencing("EPSG:32633", (10, 1, 500, 2, -10, 900), ((4.5, 8.5, 1, 2, 0),))
FULL = Metadata(
    spacing={"Z": (2.0, "micrometer"), "Y": (0.5, "micrometer"), "X": (0.25, "micrometer")},
    origin={"X": 100.0},
    affine=((0, 2, 0, 5), (3, 0, 0, 6), (0, 0, 4, 7), (0, 0, 0, 1)),
    georeferencing=PLACE,
    channel_names=("a", "b", "c"),
    channel_colours=("FF0000", "00FF00", "0000FF"),
    channel_scales=(1.0, 2.0, 3.0),
    channel_offsets=(0.0, 0.0, 5.0),
    valid_range=(0.0, 100.0),
    orientation=3,
    photometric="MINISWHITE",
    icc_profile=b"\0\xff",
    headers={"ScanImage header": "rate = 30"},
)


def notes(metadata, kept):
    source = Source(None, (Image(MemoryRaster(np.zeros((2, 2))), metadata=metadata),))
    return dropped_notes(source, SimpleNamespace(kept=kept), "out")


def test_every_field_can_be_reported_as_dropped():
    assert {field.name for field in fields(Metadata)} - EVERYTHING <= {
        "offset",
        "dimensions",
    }


def test_only_what_is_found_and_not_kept_is_named():
    assert notes(Metadata(), ()) == notes(FULL, EVERYTHING) == ()
    kept = EVERYTHING - {"spacing", "headers", "georeferencing"}
    assert notes(FULL, kept | {"spacing.Y", "spacing.X", "georeferencing.transform"}) == (
        "out does not keep the source's pixel size along Z, "
        "georeferencing (coordinate system and ground control points), ScanImage header",
    )


def test_json_gives_back_every_field():
    stored = json.loads(json.dumps(to_json(FULL)))
    assert set(stored) == IN_JSON
    assert from_json(stored) == FULL


def test_geotiff_tags_in_an_earlier_output_are_read():
    tags = {"ModelPixelScaleTag": [10, 20, 0], "ModelTiepointTag": [0, 0, 0, 5, 6, 0]}
    assert from_json({"geotiff": tags}).georeferencing.transform == (10, 0, 5, 0, -20, 6)


def test_a_selected_pixel_stays_where_it_was():
    selection = ((1, 2), range(3, 4), range(8, 40, 2), range(4, 64, 3))
    part = FULL.selected("CZYX", (3, 5, 64, 64), selection)
    assert part.channel_names == ("b", "c")
    assert part.channel_scales == (2, 3)
    assert part.spacing == {
        "Z": (2, "micrometer"),
        "Y": (1, "micrometer"),
        "X": (0.75, "micrometer"),
    }
    assert part.origin == {"Z": 6, "Y": 4, "X": 101}
    # Its row 1, column 2 is the source's row 10, column 10, in slice 3.
    assert np.dot(part.affine, (2, 1, 0, 1)) == pytest.approx(np.dot(FULL.affine, (10, 10, 3, 1)))
    before, after = (np.reshape(m.georeferencing.transform, (2, 3)) for m in (FULL, part))
    assert after @ (2.5, 1.5, 1) == pytest.approx(before @ (10.5, 10.5, 1))
    assert part.georeferencing.control_points == ((0.5, 0.5, 1, 2, 0),)


def test_a_selection_keeps_the_factors_of_its_pyramid():
    metadata = Metadata(levels=((4, 50, 50), (4, 25, 25)))
    part = metadata.selected("ZYX", (4, 100, 100), (range(1), range(41), range(100)))
    assert part.levels == ((1, 21, 50), (1, 11, 25))
