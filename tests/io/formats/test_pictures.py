import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from PIL import ImageOps
from PIL.PngImagePlugin import PngInfo, putchunk

from mgtiles.errors import DamagedFileError
from mgtiles.io import open_source, read_record
from tests.io.formats.tiff.jobs import copy
from tests.io.helpers import (
    assert_windows_match,
    at,
    build,
    convert,
    noise,
    only,
    pixels,
    read,
    truncate,
)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(("samples", "alpha"), [((), ()), ((2,), (1,)), ((3,), ()), ((4,), (3,))])
def test_a_png_keeps_every_bit(tmp_path, dtype, samples, alpha):
    data = noise((20, 30, *samples), dtype) * (501 if dtype == "u2" else 2)
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(data))
    assert only(tmp_path / "in.png").alpha == alpha
    assert_windows_match(only(tmp_path / "in.png").pixels, data)
    out = convert(tmp_path / "in.png", tmp_path / "out.png")
    np.testing.assert_array_equal(imagecodecs.png_decode(out.read_bytes()), data, strict=True)


@pytest.mark.parametrize(("options", "mode"), [({}, "RGB"), ({"transparency": 3}, "RGBA")])
def test_a_palette_is_read_as_its_colours(tmp_path, options, mode):
    PIL.Image.fromarray(noise((20, 30, 3), "u1")).quantize(16).save(tmp_path / "in.png", **options)
    with PIL.Image.open(tmp_path / "in.png") as picture:
        np.testing.assert_array_equal(read(tmp_path / "in.png"), picture.convert(mode))


@pytest.mark.parametrize("name", ["mask.png", "mask.tif"])
def test_one_bit_per_pixel_is_read_as_booleans(tmp_path, name):
    mask = noise((20, 30)) > 60
    PIL.Image.fromarray(mask).save(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), mask, strict=True)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["in.jpg", "in.png", "in.tif"])
def test_the_output_is_shown_the_way_up_that_the_input_was(tmp_path, name, orientation):
    exif = PIL.Image.Exif()
    exif.update({274: orientation, 271: "Maker"})
    data = noise((20, 30, 3), "u1")
    PIL.Image.fromarray(data).save(tmp_path / name, exif=exif)
    reference = tmp_path / ("in.jpg" if name == "in.jpg" else "reference.png")
    PIL.Image.fromarray(data).save(reference, exif=exif)
    out = convert(tmp_path / name, tmp_path / "out.png")
    with PIL.Image.open(reference) as before, PIL.Image.open(out) as after:
        assert name == "in.tif" or after.getexif()[271] == "Maker"
        np.testing.assert_array_equal(*map(ImageOps.exif_transpose, (after, before)))


def test_a_png_keeps_its_profile_density_text_and_transparent_grey(tmp_path):
    text = PngInfo()
    text.add_text("Author", "Zoë 漢")
    text.add(b"gAMA", struct.pack(">I", 45455))
    options = {"pnginfo": text, "dpi": (300, 150), "icc_profile": b"profile", "transparency": 7}
    PIL.Image.fromarray(noise((20, 30), "u1")).save(tmp_path / "in.png", **options)
    assert only(tmp_path / "in.png").nodata == (7,)
    out = convert(tmp_path / "in.png", tmp_path / "out.png")
    with PIL.Image.open(tmp_path / "in.png") as before, PIL.Image.open(out) as after:
        assert {key: after.info[key] for key in before.info} == before.info


def write_png(path, rows, width, bits, colour_type, key):
    header = struct.pack(">IIBBBBB", width, len(rows), bits, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for name, body in ((b"IHDR", header), (b"tRNS", key), (b"IDAT", pixels), (b"IEND", b"")):
            putchunk(file, name, body)


def test_the_transparent_grey_of_a_four_bit_png_is_absent(tmp_path):
    write_png(tmp_path / "in.png", [b"\x37\x73"] * 2, 4, 4, 0, b"\0\x07")
    (nodata,) = only(tmp_path / "in.png").nodata
    assert (read(tmp_path / "in.png")[0] == nodata).tolist() == [False, True, True, False]


def test_the_transparent_colour_of_a_sixteen_bit_png_is_absent(tmp_path):
    row = np.array([[1, 2, 300], [1, 2, 301]], ">u2")
    write_png(tmp_path / "in.png", [row.tobytes()] * 2, 2, 16, 2, row[1].tobytes())
    assert read(tmp_path / "in.png")[0].tolist() == [[1, 2, 300, 65535], [None] * 4]


def test_a_picture_that_is_replaced_is_not_read(tmp_path):
    PIL.Image.fromarray(noise((20, 30), "u1")).save(tmp_path / "in.png")
    image = only(tmp_path / "in.png")
    PIL.Image.fromarray(noise((40, 60), "u1")).save(tmp_path / "in.png")
    with pytest.raises(DamagedFileError, match=r"in\.png"):
        pixels(image)


def test_exif_data_is_kept_as_text_or_named(tmp_path):
    exif = PIL.Image.Exif()
    exif.get_ifd(0x8769)[34855] = 6400
    PIL.Image.fromarray(noise((20, 30), "u1")).save(tmp_path / "in.jpg", exif=exif, comment="dusk")
    assert copy(tmp_path / "in.jpg", tmp_path / "out.tif") == ""
    headers = {"comment": "dusk", "EXIF data": '{"ISOSpeedRatings": 6400}'}
    assert only(tmp_path / "out.tif").metadata.headers == headers
    assert copy(tmp_path / "in.jpg", tmp_path / "out.png").endswith("source's comment")
    assert copy(tmp_path / "in.jpg", tmp_path / "out.npy").endswith("comment, EXIF data")


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_keeps_its_mode_and_a_long_record(tmp_path, mode):
    PIL.Image.linear_gradient("L").convert(mode).save(tmp_path / "in.jpg", dpi=(300, 300))
    record = {"energies": list(range(30_000))}
    staged = build(open_source(at(tmp_path / "in.jpg")), at(tmp_path / "out.jpg"), record=record)
    assert read_record(staged) == record
    with PIL.Image.open(staged.path) as out:
        assert (out.mode, out.info["dpi"]) == (mode, (300, 300))
        np.testing.assert_allclose(out, read(tmp_path / "in.jpg").astype(int), atol=2)


def test_white_as_zero_is_still_shown_white(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((9, 9), "u1"), photometric="miniswhite")
    out = convert(tmp_path / "in.tif", tmp_path / "out.png")
    np.testing.assert_array_equal(read(out), 255 - noise((9, 9), "u1"))


@pytest.mark.parametrize(
    ("shape", "dtype", "name", "message"),
    [
        ((9, 9), "f4", "out.png", "choose dtype uint8 or uint16"),
        ((9, 9), "u2", "out.jpg", "choose dtype uint8"),
        ((3, 9, 9), "u1", "out.png", "axes QYX"),
        ((9, 9, 4), "u1", "out.jpg", "axes YXS"),
        ((2, 70_000), "u1", "out.jpg", "65500"),
    ],
)
def test_what_a_picture_cannot_hold_is_refused(tmp_path, shape, dtype, name, message):
    np.save(tmp_path / "in.npy", noise(shape, dtype))
    with pytest.raises(ValueError, match=message):
        convert(tmp_path / "in.npy", tmp_path / name)


@pytest.mark.parametrize("name", ["in.png", "in.jpg"])
@pytest.mark.parametrize("share", [0, 0.005, 0.6])
def test_a_truncated_picture_is_named(tmp_path, name, share):
    PIL.Image.fromarray(noise((80, 80), "u1")).save(tmp_path / name)
    truncate(tmp_path / name, share)
    with pytest.raises(DamagedFileError, match=name):
        read(tmp_path / name)


def test_an_absurd_header_is_refused_at_once(tmp_path):
    data = bytearray(imagecodecs.png_encode(noise((8, 8))))
    data[16:24] = struct.pack(">II", 100_000, 100_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "in.png").write_bytes(data)
    with pytest.raises(ValueError, match="limit is 4 GiB"):
        only(tmp_path / "in.png")
