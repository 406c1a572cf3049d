import io

import mrcfile
import numpy as np
import pytest
import tifffile

import mgtiles
from mgtiles.errors import UnsupportedError
from mgtiles.io import read_record
from tests.io.helpers import RECORD, assert_windows_match, at, convert, noise, only


def write(path, values, compression=None, **header):
    with mrcfile.new(path, values, compression=compression) as file:
        file.voxel_size = 1.5, 2.5, 4
        file.header.origin = 10, 20, -30
        file.add_label("tilt series 7")
        for name, value in header.items():
            file.header[name] = value
    return path


@pytest.mark.parametrize(
    ("shape", "dtype", "name"),
    [
        ((20, 30), "i1", "a.mrc"),
        ((3, 20, 30), ">i2", "a.rec"),
        ((2, 3, 20, 30), "u2", "a.mrcs"),
        ((3, 20, 30), "f4", "a.map.gz"),
    ],
)
def test_the_header_is_kept_and_its_statistics_are_new(tmp_path, shape, dtype, name):
    values = noise(shape, dtype)
    path = write(tmp_path / name, values, "gzip" if name.endswith("gz") else None)
    image = only(path)
    assert_windows_match(image.pixels, values)
    assert (image.metadata.spacing["Y"], image.metadata.origin["X"]) == ((2.5, "angstrom"), 10)
    out = convert(path, tmp_path / "out" / name, change=lambda values: values // 2)
    assert mrcfile.validate(out, io.StringIO())
    with mrcfile.open(path) as before, mrcfile.open(out) as after:
        np.testing.assert_array_equal(after.data, values // 2)
        changed = {
            n for n in after.header.dtype.names if np.any(after.header[n] != before.header[n])
        }
        assert changed <= {"dmin", "dmax", "dmean", "rms", "nsymbt", "exttyp"}
    assert read_record(at(out)) == RECORD


def test_the_extended_header_is_kept_and_gathers_no_records(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", noise((3, 20, 30))) as file:
        file.set_extended_header(np.frombuffer(b"tilt" * 20, "V1"))
        file.header.exttyp = b"SERI"
    first = convert(tmp_path / "a.mrc", tmp_path / "b.mrc", record={"old": 1})
    with mrcfile.open(convert(first, tmp_path / "c.mrc")) as out:
        assert out.header.exttyp == b"SERI"
        assert out.extended_header.tobytes().startswith(b"tilt" * 20)
        assert b"old" not in out.extended_header.tobytes()


@pytest.mark.parametrize(
    ("imod_flags", "extremes", "dtype"),
    [
        (None, (-128, 127), "i1"),
        (None, (0, 255), "u1"),
        (0, (-128, 127), "u1"),
        (1, (0, 255), "i1"),
    ],
)
def test_bytes_are_signed_unless_the_header_shows_otherwise(tmp_path, imod_flags, extremes, dtype):
    values = np.arange(256, dtype="u1").reshape(16, 16)
    path = write(tmp_path / "a.mrc", values.view("i1"), dmin=extremes[0], dmax=extremes[1])
    if imod_flags is not None:
        with path.open("r+b") as file:
            file.seek(152)
            file.write(np.array([1146047817, imod_flags], "<i4").tobytes())
    for place in (path, convert(path, tmp_path / "b.mrc")):
        assert only(place).pixels.dtype == dtype
        assert_windows_match(only(place).pixels, values.view(dtype))


def test_voxel_sizes_follow_the_order_of_the_axes(tmp_path):
    path = write(tmp_path / "a.map", noise((3, 20, 30)), mapc=3, mapr=1, maps=2)
    metadata = only(path).metadata
    assert [metadata.spacing[letter][0] for letter in "XYZ"] == [4, 1.5, 2.5]
    assert (np.array(metadata.affine) @ [1, 0, 0, 1]).tolist() == [10, 20, -26, 1]


def test_a_volume_of_another_format_gets_its_voxel_size(tmp_path):
    values, sizes = noise((3, 20, 30), "u1"), {"PhysicalSizeX": 0.002, "PhysicalSizeZ": 0.01}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", values, photometric=1, metadata={"axes": "ZYX", **sizes}
    )
    out = convert(tmp_path / "a.ome.tif", tmp_path / "a.mrc")
    assert mrcfile.validate(out, io.StringIO())
    with mrcfile.open(out) as file:
        np.testing.assert_array_equal(file.data, values)
        assert (file.voxel_size.x, file.voxel_size.z, file.is_volume()) == (20, 100, True)
    with pytest.raises(UnsupportedError, match="choose dtype float32"):
        convert(out, tmp_path / "b.mrc", dtype="f8")


def test_a_part_stays_in_its_place(tmp_path):
    path, part = (
        write(tmp_path / "a.mrc", noise((3, 20, 30))),
        {"Z": slice(1, 3), "X": slice(4, 30, 2)},
    )
    mgtiles.denoise_file(path, tmp_path / "b.mrc", select=part, workers=1)
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert (file.voxel_size.item(), file.header.origin.item()) == ((3, 2.5, 4), (16, 20, -26))
        assert "tilt series 7" in file.get_labels()


def test_denoising_in_another_plane_leaves_the_geometry_alone(tmp_path):
    path = write(tmp_path / "a.mrc", noise((16, 20, 30)))
    mgtiles.denoise_file(path, tmp_path / "b.nc", axes="YZX", workers=1)
    with mrcfile.open(convert(tmp_path / "b.nc", tmp_path / "b.mrc")) as file:
        assert (file.data.shape, file.voxel_size.item()) == ((16, 20, 30), (1.5, 2.5, 4))
