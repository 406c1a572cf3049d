"""Metadata that is not valid is repaired or dropped with a note, or refused before any work."""

import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from mgtiles.errors import DamagedFileError, RefusalError
from mgtiles.io import open_source, plan_target
from mgtiles.io.formats.tiff import raster
from mgtiles.io.metadata.georeferencing import Georeferencing
from mgtiles.io.metadata_notes import dropped_notes
from mgtiles.io.model import Metadata
from tests.io.formats.tiff.jobs import copy
from tests.io.helpers import at, build, noise, only, read

RGBA = noise((20, 30, 4), "u1")


def overwrite(path, code, value, **options):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages.first.tags[code].overwrite(value, **options)


@pytest.mark.parametrize(
    ("code", "value", "note", "alpha"),
    [
        (338, 999, "repaired the ExtraSamples tag", (3,)),
        (338, 7, "repaired the ExtraSamples tag", ()),
        (338, (2, 2, 2), "repaired the ExtraSamples tag", (3,)),
        (274, 9, "ignored the Orientation tag", (3,)),
        (262, 999, "colour space 999", (3,)),
        (42113, "none", "ignored the nodata value", (3,)),
        (42112, "<GDALMetadata><Item", "ignored GDAL's metadata", (3,)),
    ],
)
def test_a_bad_tag_gives_a_note_and_the_right_pixels(tmp_path, code, value, note, alpha):
    tags = [(274, "H", 1, 1), (42112, "s", 0, "<GDALMetadata/>"), (42113, "s", 0, "0")]
    tifffile.imwrite(tmp_path / "in.tif", RGBA, extratags=tags)
    overwrite(tmp_path / "in.tif", code, value)
    assert note in copy(tmp_path / "in.tif", tmp_path / "out.tif")
    assert only(tmp_path / "out.tif").alpha == alpha
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), RGBA)


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.png", "out.jpg"])
@pytest.mark.parametrize(
    ("field", "value", "note"),
    [
        ("icc_profile", 3.5, "colour profile"),
        ("georeferencing", Georeferencing(geokeys={"GeoKeyDirectoryTag": [-1]}), "georeferencing"),
    ],
)
def test_what_the_writer_fails_on_is_dropped_before_any_work(tmp_path, name, field, value, note):
    np.save(tmp_path / "in.npy", RGBA[..., 0])
    source = open_source(at(tmp_path / "in.npy"))
    spacing = dict.fromkeys("YX", (100.0, "micrometer"))
    image = replace(source.images[0], metadata=Metadata(spacing=spacing, **{field: value}))
    source, target = replace(source, images=(image,)), at(tmp_path / name)
    (lost,) = dropped_notes(source, plan_target(source, target, dtypes=["u1"], axes=["YX"]), name)
    assert note in lost
    assert "pixel size" not in lost
    assert only(build(source, target).path).metadata.spacing["X"][0] == pytest.approx(100)


def test_no_value_of_any_tag_fails_after_the_plan_is_made(tmp_path):
    tags = [
        (274, "H", 1, 1),
        (315, "s", 0, "Ada"),
        (33550, "d", 3, (1, 1, 0)),
        (286, "2I", 1, (1, 2)),
    ]
    tags += [(33922, "d", 6, (0,) * 6), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "0")]
    tifffile.imwrite(tmp_path / "in.tif", RGBA[:4, :6], extratags=tags, iccprofile=b"profile")
    sound = (tmp_path / "in.tif").read_bytes()
    with tifffile.TiffFile(tmp_path / "in.tif") as tiff:
        places = [tag.offset for tag in tiff.pages.first.tags if tag.code > 259]
    written = 0
    for place in places:
        for field, layout, value in ((2, "<H", 2), (2, "<H", 11), (4, "<I", 2), (8, "<I", 999)):
            data = bytearray(sound)
            struct.pack_into(layout, data, place + field, value)
            (tmp_path / "in.tif").write_bytes(data)
            source, target = None, at(tmp_path / "out.tif")
            with suppress(RefusalError, DamagedFileError):
                read(tmp_path / "in.tif")
                opened = open_source(at(tmp_path / "in.tif"))
                (image,) = opened.images
                plan_target(opened, target, dtypes=[image.pixels.dtype], axes=[image.axes or "YXS"])
                source = opened
            if source:
                out = read(build(source, target).path)
                np.testing.assert_array_equal(out, read(tmp_path / "in.tif"))
                written += 1
    assert written > 3 * len(places)


def write_ome(path, old, new):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25}
    tifffile.imwrite(path, noise((5, 20, 30)), ome=True, metadata=metadata)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new).encode())


@pytest.mark.parametrize("size", ["abc", "NaN", "-1", "inf"])
def test_an_ome_pixel_size_that_is_none_is_dropped(tmp_path, size):
    write_ome(tmp_path / "in.tif", '"0.5"', f'"{size}"')
    assert "ignored the OME-XML's PhysicalSizeX" in copy(tmp_path / "in.tif", tmp_path / "out.tif")
    out = open_source(at(tmp_path / "out.tif"))
    assert (out.notes, out.images[0].metadata.spacing) == ((), {"Y": (0.25, "micrometer")})


@pytest.mark.parametrize("size", ["abc", "", "0", "-5", "2000000000"])
def test_an_ome_shape_that_is_none_is_refused_at_once(tmp_path, size):
    write_ome(tmp_path / "in.tif", 'SizeZ="5"', f'SizeZ="{size}"')
    with pytest.raises(DamagedFileError, match=r"OME-XML (gives SizeZ|declares 2,000,000,000)"):
        only(tmp_path / "in.tif")


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('SizeZ="5"', 'SizeZ="7"', "2 planes that the metadata declares were never written"),
        ('SizeZ="5"', 'SizeZ="3"', "not the 2 pages after it"),
        ('SizeX="30"', 'SizeX="31"', "OME-XML, which does not fit its pages"),
        ("<Pixels", "<<Pixels", "OME-XML, which does not fit its pages"),
    ],
)
def test_ome_xml_that_does_not_fit_the_pages_is_named(tmp_path, old, new, note):
    write_ome(tmp_path / "in.tif", old, new)
    assert note in copy(tmp_path / "in.tif", tmp_path / "out.tif")
    np.testing.assert_array_equal(read(tmp_path / "out.tif")[:3], noise((5, 20, 30))[:3])


def test_an_unknown_ome_version_gives_a_warning(tmp_path):
    write_ome(tmp_path / "in.tif", "2016-06", "2031-01")
    with pytest.warns(UserWarning, match="unknown version 2031-01"):
        assert only(tmp_path / "in.tif").axes == "ZYX"


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits"])
def test_a_strip_too_short_for_its_size_is_refused_before_it_is_decoded(tmp_path, compression):
    tifffile.imwrite(tmp_path / "in.tif", RGBA[..., 0], compression=compression, metadata=None)
    for code in (278, 256, 257):
        overwrite(tmp_path / "in.tif", code, 30000, dtype=4)
    with pytest.raises(DamagedFileError, match="strips of 30000 x 30000"):
        only(tmp_path / "in.tif")


def test_a_strip_too_large_for_memory_says_so(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "in.tif", RGBA, compression="zstd")
    monkeypatch.setattr(raster, "_decoded", lambda *_: bytearray(2**62))
    with pytest.raises(MemoryError, match=r"too little memory to decode strip 0 of .*in\.tif"):
        read(tmp_path / "in.tif")


@pytest.mark.parametrize("name", ["out.tif", "out.png", "out.jpg", "out.npy"])
def test_a_full_disk_is_named_as_the_cause(tmp_path, name):
    np.save(tmp_path / "in.npy", noise((300, 300), "u1"))
    source = open_source(at(tmp_path / "in.npy"))
    plan = plan_target(source, at(tmp_path / name), dtypes=["u1"], axes=["YX"])
    with pytest.raises(OSError, match="No space left"), Path("/dev/full").open("wb") as full:
        plan.writer(full, [source.images[0].pixels], "{}")
