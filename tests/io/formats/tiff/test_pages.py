import struct
import tracemalloc
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
import tifffile

from mgtiles.errors import DamagedFileError
from mgtiles.io import check_target, fingerprint, open_source
from tests.io.helpers import (
    assert_windows_match,
    at,
    convert,
    noise,
    only,
    read,
    truncate,
)

RGB, GREY = {"photometric": "rgb"}, {"photometric": "minisblack"}
PLANAR, CONTIG = {"planarconfig": "separate"}, {"planarconfig": "contig"}
TILED = {"tile": (16, 32)}


def labelled(axes, **options):
    return {"metadata": {"axes": axes}, **options}


# shape, dtype, how it is written, the axes found
FILES = {
    "one strip": ((37, 50), "u2", {}, "YX"),
    "one-row strips": ((37, 50), "u2", {"rowsperstrip": 1, "compression": "lzw"}, "YX"),
    "BigTIFF tiles": ((37, 50), "i4", {"bigtiff": True, **TILED}, "YX"),
    "big-endian": ((5, 37, 50), "i2", {"byteorder": ">", **GREY}, "QYX"),
    "big-endian LZW": ((37, 50), "u2", {"byteorder": ">", "compression": "lzw"}, "YX"),
    "big-endian floats": ((37, 50), "f4", {"byteorder": ">", "compression": "zlib"}, "YX"),
    "float16": ((37, 50), "f2", {"compression": "zlib", "predictor": True}, "YX"),
    "uint64": ((37, 50), "u8", {"compression": "zstd"}, "YX"),
    "12-bit": ((37, 50), "u2", {"bitspersample": 12}, "YX"),
    "JPEG": ((37, 50, 3), "u1", {"compression": "jpeg", **RGB, **TILED}, "YXS"),
    "planar colour": ((3, 37, 50), "u1", {**RGB, **PLANAR, **TILED}, "SYX"),
    "RGBA stack": ((2, 37, 50, 4), "u1", RGB, "QYXS"),
    "bands": ((37, 50, 6), "u2", {**GREY, **CONTIG, "metadata": None}, "YXC"),
    "planar bands": ((3, 37, 50), "u2", {**GREY, **PLANAR, "metadata": None}, "CYX"),
    "bare pages": ((5, 37, 50), "u1", {**GREY, "metadata": None}, "IYX"),
    "volume tiles": ((20, 37, 50), "u1", {**GREY, "tile": (16, 16, 16), **labelled("ZYX")}, "ZYX"),
    "axes of length 1": ((1, 5, 1, 37, 50), "u2", labelled("TZCYX"), "TZCYX"),
    "channels last": ((37, 50, 2), "f4", labelled("YXC"), "YXC"),
    "one row": ((1, 50), "u1", {}, "YX"),
    "one column": ((50, 1), "u1", {}, "YX"),
    "ImageJ": ((2, 3, 2, 37, 50), "u2", labelled("TZCYX", imagej=True), "TZCYX"),
    "ImageJ, one page": ((5, 37, 50), "f4", labelled("ZYX", imagej=True, truncate=True), "ZYX"),
    "OME": ((2, 5, 37, 50), "u2", labelled("CZYX", ome=True, compression="zlib"), "CZYX"),
    "OME colour": ((2, 37, 50, 3), "u1", labelled("TYXS", ome=True, **RGB), "TYXS"),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_is_read_and_written_without_loss(tmp_path, kind):
    shape, dtype, options, axes = FILES[kind]
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, noise(shape, dtype), **options)
    expected = tifffile.imread(path)
    assert only(path).axes == axes
    assert_windows_match(only(path).pixels, expected)

    out = convert(path, tmp_path / "out.tif")
    assert only(out).axes == axes
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(out) as after:
        np.testing.assert_array_equal(after.asarray(), expected, strict=True)
        assert after.pages.first.is_tiled == before.pages.first.is_tiled
        assert (after.is_ome, after.is_imagej) == (before.is_ome, before.is_imagej)


def test_libtiff_reads_the_output(tmp_path):
    data = noise((70, 600, 3), "u1")
    tifffile.imwrite(tmp_path / "in.tif", data, compression="lzw")
    with PIL.Image.open(convert(tmp_path / "in.tif", tmp_path / "out.tif")) as picture:
        np.testing.assert_array_equal(picture, data)


def test_twelve_bits_keep_their_range(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.full((8, 8), 4095, "u2"), bitspersample=12)
    assert (
        read(convert(tmp_path / "in.tif", tmp_path / "o.tif", change=lambda v: v + 2)).max() == 4095
    )


@pytest.mark.parametrize("name", ["in.tif", "in.ome.tif"])
def test_a_palette_is_read_as_its_colours(tmp_path, name):
    indices, colours = noise((20, 30), "u1"), noise((3, 256), "u2", seed=3)
    tifffile.imwrite(tmp_path / name, indices, colormap=colours * 257)
    expected = colours.T[indices].astype("u1")
    assert only(tmp_path / name).axes == "YXS"
    assert_windows_match(only(tmp_path / name).pixels, expected)
    out = convert(tmp_path / name, tmp_path / "out.tif")
    np.testing.assert_array_equal(tifffile.imread(out), expected, strict=True)


def test_imagej_keeps_its_lookup_table_calibration_and_labels(tmp_path):
    green = np.outer([0, 256, 0], np.arange(256)).astype("u2")
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 3.0, "Labels": ["a", "b"]}
    options = {"colormap": green, "resolution": (4, 4), "byteorder": ">", "metadata": metadata}
    tifffile.imwrite(tmp_path / "in.tif", noise((2, 20, 30), "u1"), imagej=True, **options)
    spacing = only(tmp_path / "in.tif").metadata.spacing
    assert (spacing["Z"], spacing["X"]) == ((3, "micrometer"), (0.25, "micrometer"))
    with tifffile.TiffFile(convert(tmp_path / "in.tif", tmp_path / "out.tif")) as out:
        assert out.series[0].axes == "ZYX"
        assert out.imagej_metadata["Labels"] == ["a", "b"]
        assert out.pages.first.resolution == (4, 4)
        np.testing.assert_array_equal(out.pages.first.colormap, green)


@pytest.mark.parametrize(
    ("samples", "options", "alpha"),
    [
        (4, {**RGB, "extrasamples": ["assocalpha"]}, (3,)),
        (4, {**RGB, "extrasamples": ["unspecified"]}, ()),
        (2, {**GREY, "extrasamples": ["unassalpha"]}, (1,)),
    ],
)
def test_only_declared_alpha_is_alpha(tmp_path, samples, options, alpha):
    tifffile.imwrite(tmp_path / "in.tif", noise((20, 30, samples), "u1"), **options)
    for name in ("out.tif", "out.zarr"):
        image = only(convert(tmp_path / "in.tif", tmp_path / name))
        assert (image.axes, image.alpha) == ("YXS", alpha)


def test_georeferencing_nodata_and_overviews_are_kept(tmp_path):
    data = noise((64, 96), "f4")
    data[:33, :33] = np.finfo("f4").min
    statistics = '<GDALMetadata><Item name="STATISTICS_MEAN" sample="0">3</Item></GDALMetadata>'
    tags = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)),
        (34735, "H", 12, (1, 1, 0, 2, 1026, 34737, 4, 0, 3072, 0, 1, 32633)),
        (34737, "s", 0, "UTM|"),
        (42112, "s", 0, statistics),
        (42113, "s", 0, "-3.40282e+38"),
    ]
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        tiff.write(data, extratags=tags, metadata=None, **TILED)
        tiff.write(data[::2, ::2], subfiletype=1, metadata=None, **TILED)
    assert only(tmp_path / "in.tif").nodata == (data[0, 0],)
    direct = convert(tmp_path / "in.tif", tmp_path / "out.tif")
    through_zarr = convert(convert(direct, tmp_path / "out.zarr"), tmp_path / "back.tif")
    for out in (direct, through_zarr):
        assert only(out).nodata == (data[0, 0],)
        with tifffile.TiffFile(tmp_path / "in.tif") as before, tifffile.TiffFile(out) as after:
            assert after.geotiff_metadata == before.geotiff_metadata
            assert "STATISTICS" not in (after.gdal_metadata or "")
    overview = tifffile.imread(direct, key=1)
    assert (overview[:16, :16] == data[0, 0]).all()
    assert (overview[16:] > 0).all()


def test_tiles_that_the_file_leaves_out_read_as_nodata(tmp_path):
    tiles = iter([np.ones((16, 16), "i2"), None])
    options = {"shape": (16, 32), "dtype": "i2", "tile": (16, 16), "compression": "zlib"}
    tifffile.imwrite(tmp_path / "in.tif", tiles, extratags=[(42113, "s", 0, "-9")], **options)
    np.testing.assert_array_equal(read(tmp_path / "in.tif")[0], [1] * 16 + [-9] * 16)


def test_a_slide_is_read_at_full_resolution_and_keeps_a_pyramid(tmp_path):
    data = noise((256, 320, 3), "u1")
    options = {"description": "Aperio Image Library\n|MPP = 0.25", "metadata": None, **RGB}
    with tifffile.TiffWriter(tmp_path / "in.svs") as tiff:
        tiff.write(data, compression="jpeg", tile=(48, 48), **options)
        tiff.write(data[::8, ::8], **options)
        for step in (4, 8):
            tiff.write(data[::step, ::step], compression="jpeg", tile=(48, 48), **options)
    out = convert(tmp_path / "in.svs", tmp_path / "out.tif")
    assert only(out).metadata.spacing["X"] == (0.25, "micrometer")
    with tifffile.TiffFile(out) as tiff:
        base, quarter, eighth = (level.asarray() for level in tiff.series[0].levels)
    np.testing.assert_array_equal(base, tifffile.imread(tmp_path / "in.svs"))
    np.testing.assert_allclose(quarter, base.reshape(64, 4, 80, 4, 3).mean((1, 3)), atol=0.5)
    assert eighth.shape == (32, 40, 3)


def test_one_series_of_a_pyramidal_ome_tiff_keeps_its_own_xml(tmp_path):
    data = noise((2, 64, 96))
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as tiff:
        tiff.write(noise((20, 30)), metadata={"Name": "first"})
        metadata = {"axes": "CYX", "Name": "zweite Größe", "PhysicalSizeX": 0.2}
        tiff.write(data, subifds=1, metadata=metadata | {"Channel": {"Name": ["a", "b"]}})
        tiff.write(data[:, ::2, ::2], subfiletype=1)
    (note,) = open_source(at(tmp_path / "in.ome.tif")).notes
    assert "series 0 of 2" in note
    assert "--series" in note
    with pytest.raises(ValueError, match="from 0 to 1"):
        only(tmp_path / "in.ome.tif", series=2)
    out = convert(tmp_path / "in.ome.tif", tmp_path / "out.tif", series=1, dtype="f4")
    before = only(tmp_path / "in.ome.tif", series=1).metadata
    assert replace(only(out).metadata, headers=before.headers) == before
    with tifffile.TiffFile(out) as tiff:
        (image,) = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
        assert (image.get("Name"), image.find("{*}Pixels").get("Type")) == ("zweite Größe", "float")
        np.testing.assert_array_equal(tiff.asarray(), data)


@pytest.fixture(params=["z0.ome.tif", "stack.companion.ome"])
def stack_in_three_files(request, tmp_path):
    links = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="z{z}.ome.tif">urn:z{z}.ome.tif</UUID></TiffData>'
        for z in range(3)
    )
    start = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:{}">'
    full = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="30" '
        f'SizeY="20" SizeZ="3" SizeC="1" SizeT="1">{links}</Pixels></Image></OME>'
    )
    (tmp_path / request.param).write_text(start.format(request.param) + full)
    for z, plane in enumerate(noise((3, 20, 30))):
        name, pointer = f"z{z}.ome.tif", f'<BinaryOnly MetadataFile="{request.param}"/></OME>'
        xml = start.format(name) + (full if name == request.param else pointer)
        tifffile.imwrite(tmp_path / name, plane, description=xml, metadata=None)
    return tmp_path


def test_any_file_of_a_set_opens_the_stack(stack_in_three_files):
    folder = stack_in_three_files
    for z in (0, 2):
        assert_windows_match(only(folder / f"z{z}.ome.tif").pixels, noise((3, 20, 30)))
    out = convert(folder / "z0.ome.tif", folder / "out.ome.tif")
    with pytest.raises(ValueError, match="is a part of the source"):
        check_target(at(folder / "z0.ome.tif"), at(folder / "z1.ome.tif"), overwrite=True)
    before = fingerprint(open_source(at(folder / "z0.ome.tif")))
    (folder / "z1.ome.tif").touch()
    assert fingerprint(open_source(at(folder / "z0.ome.tif"))) != before
    truncate(folder / "z1.ome.tif", 0.05)
    with pytest.raises(DamagedFileError, match=r"z1\.ome\.tif"):
        only(folder / "z0.ome.tif")
    (folder / "z1.ome.tif").unlink()
    with pytest.raises(FileNotFoundError, match=r"z1\.ome\.tif"):
        only(folder / "z0.ome.tif")
    np.testing.assert_array_equal(tifffile.imread(out), noise((3, 20, 30)))


@pytest.mark.parametrize("share", [0.002, 0.3, 0.6, 0.9])
@pytest.mark.parametrize(
    "kind", ["one strip", "JPEG", "big-endian", "bare pages", "ImageJ", "ImageJ, one page", "OME"]
)
def test_a_truncated_file_is_named(tmp_path, kind, share, caplog):
    shape, dtype, options, _ = FILES[kind]
    tifffile.imwrite(tmp_path / "in.tif", noise(shape, dtype), **options)
    truncate(tmp_path / "in.tif", share)
    with pytest.raises(DamagedFileError, match=r"in\.tif"):
        read(tmp_path / "in.tif")
    assert not caplog.records


def test_a_corrupt_tile_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((32, 32)), compression="zlib", **TILED)
    (tmp_path / "in.tif").write_bytes((tmp_path / "in.tif").read_bytes()[:-50] + bytes(50))
    with pytest.raises(DamagedFileError, match=r"tile 1 of .*in\.tif"):
        read(tmp_path / "in.tif")


@pytest.mark.parametrize("side", [200_000, 2**31 - 1])
def test_an_absurd_header_is_refused_at_once(tmp_path, side):
    tifffile.imwrite(tmp_path / "in.tif", noise((8, 8)), compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "in.tif") as tiff:
        places = [tiff.pages.first.tags[code].valueoffset for code in (256, 257, 278)]
    with (tmp_path / "in.tif").open("r+b") as file:
        for place in places:
            file.seek(place)
            file.write(struct.pack("<I", side))
    with pytest.raises(ValueError, match="limit"):
        only(tmp_path / "in.tif")


def test_a_rewritten_file_is_read_anew(tmp_path):
    for seed, options in enumerate([TILED, {"compression": "lzw"}]):
        tifffile.imwrite(tmp_path / "in.tif", noise((40, 40), seed=seed), **options)
        np.testing.assert_array_equal(read(tmp_path / "in.tif"), noise((40, 40), seed=seed))


def test_the_image_is_never_whole_in_memory(tmp_path):
    tifffile.memmap(tmp_path / "in.tif", shape=(8192, 2560), dtype="u2")[::100] = 1
    tracemalloc.start()
    convert(tmp_path / "in.tif", tmp_path / "out.tif")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "in.tif").stat().st_size / 4
