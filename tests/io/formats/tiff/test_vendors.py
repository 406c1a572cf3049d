"""Imitations of instruments' files, built to their published layouts."""

import json
import struct

import numpy as np
import openslide
import pytest
import tifffile

from mgtiles.errors import DamagedFileError
from mgtiles.io import open_source
from tests.io.formats.tiff.jobs import copy
from tests.io.helpers import at, noise, only, read

BARE = {"metadata": None, "photometric": "minisblack"}
RGB = {"metadata": None, "photometric": "rgb"}


def channels(path):
    with tifffile.TiffFile(path) as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    return [channel.get("Name") for channel in pixels["Channel"]], pixels.get("PhysicalSizeX")


def write_micromanager(path, values, position=0, positions=1):
    """`values` has the axes time, channel, Y and X."""
    frames, count, rows, columns = values.shape
    summary = {"MicroManagerVersion": "2.0.1", "Prefix": "a", "ChNames": ["dapi", "gfp"]}
    summary |= {"Frames": frames, "Channels": count, "Slices": 1, "Positions": positions}
    text, plane = json.dumps(summary).ljust(300).encode(), b'{"PixelSizeUm": 0.325}\0\0'
    index = 40 + len(text)
    data = bytearray(b"II*\0" + struct.pack("<9I", 0, 54773648, index, 0, 0, 0, 0, 2355492, 300))
    data += text + struct.pack("<II", 3453623, frames * count) + bytes(20 * frames * count)
    link, shared = 4, len(data)
    data += plane
    for n, (frame, channel) in enumerate(np.ndindex(frames, count)):
        numbers = {256: columns, 257: rows, 258: 16, 259: 1, 262: 1, 273: len(data) + 162, 277: 1}
        numbers |= {278: rows, 279: 2 * rows * columns, 284: 1, 296: 3, 339: 1}
        entries = [
            *((code, 4, 1, n) for code, n in numbers.items()),
            (51123, 2, len(plane), shared),
        ]
        struct.pack_into("<I", data, link, len(data))
        struct.pack_into("<5I", data, index + 8 + 20 * n, channel, 0, frame, position, len(data))
        link = len(data) + 158
        data += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in entries)
        data += bytes(4) + values[frame, channel].tobytes()
    path.write_bytes(data + bytes(256))


def test_each_micromanager_position_gives_its_own_pixels_and_names(tmp_path):
    values = noise((2, 3, 2, 20, 30))
    paths = [tmp_path / f"a_MMStack_Pos{n}.ome.tif" for n in range(2)]
    for n, path in enumerate(paths):
        write_micromanager(path, values[n], n, positions=2)
    for n, path in enumerate(paths):
        notes = copy(path, tmp_path / f"{n}.tif")
        assert f"took position {n} of 2" in notes
        assert "Micro-Manager image description of each page" in notes
        np.testing.assert_array_equal(tifffile.imread(tmp_path / f"{n}.tif"), values[n])
        assert channels(tmp_path / f"{n}.tif") == (["dapi", "gfp"], 0.325)
    np.testing.assert_array_equal(read(paths[1], series="all"), values.swapaxes(0, 1))
    assert (
        "MicroManagerVersion" in only(tmp_path / "0.tif").metadata.headers["Micro-Manager summary"]
    )


def test_an_absurd_micromanager_header_is_refused_at_once(tmp_path):
    write_micromanager(tmp_path / "a_MMStack.tif", noise((3, 2, 20, 30)), position=2**31)
    with pytest.raises(DamagedFileError, match="header declares 12,884,901,894 planes"):
        only(tmp_path / "a_MMStack.tif")


def test_qptiff_keeps_its_markers_and_pyramid(tmp_path):
    xml = "<PerkinElmer-QPI-ImageDescription>{}</PerkinElmer-QPI-ImageDescription>"
    names = ["<Name>DAPI</Name>", "<Name>Opal 520</Name><Biomarker>CD8</Biomarker>"]
    options = {"software": "PerkinElmer-QPI", "resolution": (2e4, 2e4), "resolutionunit": 3}
    with tifffile.TiffWriter(tmp_path / "in.qptiff") as tiff:
        for side in (64, 32):
            for name in names:
                text = xml.format(name + "<Color>0,255,0</Color>")
                tiff.write(noise((side, side)), description=text, tile=(16, 16), **options, **BARE)
            if side == 64:
                tiff.write(noise((8, 8, 3), "u1"), **RGB)
    assert "does not keep" not in copy(tmp_path / "in.qptiff", tmp_path / "out.tif")
    assert channels(tmp_path / "out.tif") == (["DAPI", "CD8"], 0.5)
    metadata = only(tmp_path / "out.tif").metadata
    assert (metadata.levels, metadata.channel_colours) == (((2, 32, 32),), ("00FF00",) * 2)


def test_lsm_keeps_its_channels_and_voxel_size(tmp_path):
    info = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    fields = {"MagicNumber": 0x0400494C, "StructureSize": info.nbytes, "DimensionTime": 1}
    fields |= {"DimensionX": 30, "DimensionY": 20, "DimensionZ": 2, "DimensionChannels": 3}
    fields |= {"VoxelSizeX": 2.5e-7, "VoxelSizeY": 2.5e-7, "VoxelSizeZ": 2e-6}
    for name, value in fields.items():
        info[name] = value
    names = b"".join(
        struct.pack("<I", len(name)) + name for name in (b"Ch1-T1\0", b"ChS1\0", b"T\0")
    )
    block = struct.pack("<10I", 52 + len(names), 3, 3, 40, 52, 0, 0, 0, 0, 0)
    block += bytes([255, 0, 0, 0, 0, 255, 0, 0, 9, 9, 9, 0]) + names
    planar = {"planarconfig": "separate", "metadata": None}
    for _ in range(2):  # the second time, the header knows where the file ends
        with tifffile.TiffWriter(tmp_path / "in.lsm") as tiff:
            for z, values in enumerate(noise((2, 3, 20, 30))):
                tags = [(34412, "B", info.nbytes, info.tobytes())] * (z == 0)
                tiff.write(values, photometric="minisblack", extratags=tags, **planar)
                tiff.write(noise((3, 4, 6), "u1"), photometric="rgb", subfiletype=1, **planar)
        info["OffsetChannelColors"] = (tmp_path / "in.lsm").stat().st_size
    with (tmp_path / "in.lsm").open("ab") as file:
        file.write(block)
    assert "does not keep" not in copy(tmp_path / "in.lsm", tmp_path / "out.ome.tif")
    assert channels(tmp_path / "out.ome.tif") == (["Ch1-T1", "ChS1", "T"], 0.25)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.ome.tif"), noise((2, 3, 20, 30)))
    assert only(tmp_path / "out.ome.tif").metadata.spacing["Z"] == (2, "micrometer")


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr"])
def test_scanimage_keeps_its_header_and_names_what_each_frame_loses(tmp_path, name):
    header = "SI.hChannels.channelSave = 2\nSI.hChannels.channelName = {'red' 'green'}\n"
    header += "SI.hRoiManager.imagingFovUm = [-30 -10;30 -10;30 10;-30 10]"
    with tifffile.TiffWriter(tmp_path / "in.tif", bigtiff=True) as tiff:
        for n, frame in enumerate(noise((5, 20, 30), "i2")):
            tiff.write(frame, software=header, description=f"frameNumbers = {n}", **BARE)
    notes = copy(tmp_path / "in.tif", tmp_path / name)
    assert notes.endswith("source's ScanImage image description of each page")
    metadata = only(tmp_path / name).metadata
    assert (metadata.headers["ScanImage header"], metadata.channel_names) == (header, ("green",))
    assert metadata.spacing["X"] == (2, "micrometer")


@pytest.mark.parametrize(
    ("code", "text", "size"),
    [
        (34682, "[Scan]\r\nPixelWidth=2e-009\r\nPixelHeight=2e-009\r\n", (2e-9, "meter")),
        (34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.5 nm\r\n", (1.5, "nanometer")),
    ],
)
def test_an_electron_microscopes_header_is_copied_in_its_own_tag(tmp_path, code, text, size):
    tifffile.imwrite(tmp_path / "in.tif", noise((20, 30)), extratags=[(code, "s", 0, text)], **BARE)
    assert only(tmp_path / "in.tif").metadata.spacing["X"] == size
    assert copy(tmp_path / "in.tif", tmp_path / "out.tif") == ""
    assert text.encode() in (tmp_path / "out.tif").read_bytes()


def metaseries(*properties):
    line = '<prop id="spatial-calibration-{}" type="{}" value="{}"/>'
    body = "".join(line.format(*entry) for entry in properties)
    return f"<MetaData><PlaneInfo>{body}</PlaneInfo></MetaData>"


PHILIPS = (
    '<DataObject><DataObject ObjectType="PixelDataRepresentation">'
    '<Attribute Name="DICOM_PIXEL_SPACING">"0.00025" "0.00025"</Attribute>'
    "</DataObject></DataObject>"
)
SIZED = {
    "MetaSeries": {
        "software": "MetaSeries",
        "description": metaseries(
            ("state", "bool", "on"),
            ("x", "float", 0.25),
            ("y", "float", 0.25),
            ("units", "string", "um"),
        ),
    },
    "Philips": {"software": "Philips DP v1.0", "description": PHILIPS},
    "Ventana": {"software": "Ventana", "extratags": [(700, "B", 23, b'<iScan ScanRes="0.25"/>')]},
}


@pytest.mark.parametrize("kind", SIZED)
def test_a_pixel_size_in_a_makers_header_becomes_the_resolution(tmp_path, kind):
    tifffile.imwrite(
        tmp_path / "in.tif", noise((32, 32), "u1"), tile=(16, 16), **SIZED[kind], **BARE
    )
    assert "does not keep" not in copy(tmp_path / "in.tif", tmp_path / "out.tif")
    with openslide.OpenSlide(tmp_path / "out.tif") as out:
        assert float(out.properties["openslide.mpp-x"]) == pytest.approx(0.25)


def test_a_private_tag_is_kept_as_text_or_named(tmp_path):
    tags = [(65100, "s", 0, "gain = 2"), (65101, "B", 2, b"\xff\xfe"), (315, "s", 0, "Ada")]
    tifffile.imwrite(tmp_path / "in.tif", noise((20, 30)), extratags=tags, description="a", **BARE)
    assert copy(tmp_path / "in.tif", tmp_path / "out.tif").endswith("source's 65101 tag")
    headers = {"65100 tag": "gain = 2", "Artist tag": "Ada", "image description": "a"}
    assert only(tmp_path / "out.tif").metadata.headers == headers
    notes = copy(tmp_path / "in.tif", tmp_path / "out.png")
    assert all(name in notes for name in headers)


def write_slide(path, kind):
    values, tiled = noise((256, 320, 3), "u1"), {"tile": (48, 48), "compression": "jpeg", **RGB}
    text = "Aperio Image Library v1\r\n320x256 JPEG/RGB Q=30|AppMag = 20|MPP = 0.499"
    own = {"description": text, "resolution": (72, 72), "resolutionunit": 2}
    if kind == "generic":
        own = {"resolution": (1e4 / 0.499,) * 2, "resolutionunit": 3}
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(values, **own, **tiled)
        if kind == "Aperio":
            tiff.write(values[::8, ::8], description=text, **RGB)
        for step in (4, 8):
            tiff.write(values[::step, ::step], subfiletype=int(kind == "generic"), **tiled)


@pytest.mark.parametrize("kind", ["Aperio", "generic"])
@pytest.mark.parametrize(("select", "step"), [(None, 1), ("Y=::2,X=::2", 2)])
def test_openslide_finds_a_slides_levels_and_pixel_size(tmp_path, kind, select, step):
    write_slide(tmp_path / "in.svs", kind)
    assert "does not keep" not in copy(tmp_path / "in.svs", tmp_path / "out.tif", select=select)
    with openslide.OpenSlide(tmp_path / "out.tif") as out:
        assert out.level_downsamples == (1, 4, 8)
        assert float(out.properties["openslide.mpp-x"]) == pytest.approx(0.499 * step)
        assert out.properties.get("openslide.objective-power") == (
            "20" if kind == "Aperio" else None
        )
        base = np.array(out.read_region((0, 0), 0, out.dimensions))[..., :3]
    np.testing.assert_array_equal(base, tifffile.imread(tmp_path / "in.svs")[::step, ::step])
    again = open_source(at(tmp_path / "out.tif"))
    assert len(again.images[0].metadata.levels) == 2
    assert kind == "Aperio" or again.notes == ()
