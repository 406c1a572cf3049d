import gzip

import nibabel
import numpy as np
import pytest
import tifffile

import mgtiles
from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.io import read_record
from mgtiles.io.formats import gzip_stream
from tests.io.helpers import RECORD, assert_windows_match, at, convert, noise, only, read

AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 30], [0, 0, 0, 1]])
VALUES = noise((30, 20, 4, 2), "i2")


def write(path, values=VALUES, kind=nibabel.Nifti1Image, order="<"):
    image = kind(values, AFFINE, kind.header_class(endianness=order), dtype=values.dtype)
    image.set_qform(AFFINE, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"<history/>"))
    if not values.dtype.names:
        image.header.set_slope_inter(0.5, -1024)
    image.to_filename(path)
    return path


@pytest.mark.parametrize(
    ("source", "target", "kind", "order"),
    [
        ("a.nii", "b.nii.gz", nibabel.Nifti1Image, ">"),
        ("a.nii.gz", "b.nii", nibabel.Nifti2Image, "<"),
    ],
)
def test_the_header_and_the_scaling_are_kept(tmp_path, source, target, kind, order):
    path = write(tmp_path / source, kind=kind, order=order)
    image = only(path)
    assert (image.axes, image.unit, image.metadata.offset) == ("TZYX", 0.5, -1024)
    assert image.metadata.spacing["Y"] == (2, "millimeter")
    assert_windows_match(image.pixels, VALUES.T)
    out = convert(path, tmp_path / target, change=lambda values: values + 2)
    before, after = nibabel.load(path), nibabel.load(out)
    np.testing.assert_array_equal(after.get_fdata(), before.get_fdata() + 1)
    assert after.header.binaryblock == before.header.binaryblock
    assert after.header.extensions[0] == before.header.extensions[0]
    assert read_record(at(out)) == RECORD


def test_a_lone_upright_slice_is_the_plane(tmp_path):
    image = only(write(tmp_path / "a.nii", VALUES[:, :1, :, 0]))
    assert (image.axes, image.metadata.spacing["Y"][0]) == ("YZX", 3)


def test_colours(tmp_path):
    values = noise((30, 20, 2, 3), "u1")
    path = write(tmp_path / "a.nii", values.view([(name, "u1") for name in "RGB"])[..., 0])
    assert only(path).axes == "ZYXS"
    for source in (path, convert(path, tmp_path / "a.zarr")):
        out = nibabel.load(convert(source, tmp_path / "b.nii", overwrite=True))
        np.testing.assert_array_equal(np.asarray(out.dataobj)["G"], values[..., 1])


def test_the_affine_survives_a_stay_in_zarr(tmp_path):
    store = convert(write(tmp_path / "a.nii"), tmp_path / "a.zarr")
    after = nibabel.load(convert(store, tmp_path / "b.nii"))
    np.testing.assert_array_equal(after.affine, AFFINE)
    np.testing.assert_array_equal(after.get_fdata(), VALUES * 0.5 - 1024)
    assert after.header.get_zooms() == (1.5, 2, 3, 1)


def test_channels_of_another_format_take_the_fifth_axis(tmp_path):
    sizes = {"axes": "CZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2}
    tifffile.imwrite(tmp_path / "a.ome.tif", VALUES.T, photometric=1, metadata=sizes)
    out = nibabel.load(convert(tmp_path / "a.ome.tif", tmp_path / "a.nii"))
    np.testing.assert_array_equal(out.dataobj[:, :, :, 0], VALUES)
    assert np.diag(out.affine).tolist() == [0.25, 0.25, 2, 1]
    assert out.header.get_xyzt_units()[0] == "micron"


def test_a_part_stays_in_its_place(tmp_path):
    path, part = write(tmp_path / "a.nii.gz"), {"Z": slice(1, 3), "X": slice(4, 30, 2)}
    mgtiles.denoise_file(path, tmp_path / "b.nii", select=part, workers=1)
    after, expected = nibabel.load(tmp_path / "b.nii"), nibabel.load(path).slicer[4::2, :, 1:3]
    assert after.shape == expected.shape
    for affine in (after.get_sform(), after.get_qform()):
        np.testing.assert_allclose(affine, expected.affine, atol=1e-5)
    assert after.dataobj.slope == 0.5


def test_labels_are_refused(tmp_path):
    image = nibabel.Nifti1Image(VALUES, AFFINE)
    image.header.set_intent("label")
    image.to_filename(tmp_path / "a.nii")
    with pytest.raises(UnsupportedError, match="labels"):
        only(tmp_path / "a.nii")


def test_a_stream_of_many_members_is_read_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(gzip_stream, "_PIECE_BYTES", 256)
    monkeypatch.setattr(gzip_stream, "_BOOKMARK_BYTES", 1000)
    data = write(tmp_path / "a.nii").read_bytes()
    members = (gzip.compress(data[start : start + 3000]) for start in range(0, len(data), 3000))
    (tmp_path / "a.nii.gz").write_bytes(b"".join(members))
    assert_windows_match(only(tmp_path / "a.nii.gz").pixels, VALUES.T)
    assert gzip.decompress(
        convert(tmp_path / "a.nii", tmp_path / "b.nii.gz").read_bytes()
    ).endswith(VALUES.tobytes("F"))


def test_a_flipped_bit_in_the_stream_is_found_by_its_checksum(tmp_path):
    data = write(tmp_path / "a.nii", noise((300, 200), "i2")).read_bytes()
    stream = bytearray(gzip.compress(data, compresslevel=0))
    stream[-1000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(stream)
    with pytest.raises(DamagedFileError, match=r"a\.nii\.gz"):
        read(tmp_path / "a.nii.gz")
