import json

import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models import open_ome_zarr

from mgtiles.errors import DamagedFileError
from mgtiles.io import open_source
from tests.io.helpers import at, convert, noise, only
from tests.io.stores import ome_attributes, ome_image, ome_plate

versions = pytest.mark.parametrize("version", [2, 3])


def validated(path):
    return type(open_ome_zarr(zarr.open_group(path, mode="r"))).__name__


@versions
def test_the_pyramid_is_rebuilt_and_the_rest_kept(tmp_path, version):
    before = zarr.create_group(tmp_path / "in.ome.zarr", zarr_format=version)
    ome_image(before, labels=True)
    image = only(tmp_path / "in.ome.zarr")
    assert (image.axes, image.name, image.nodata) == ("CYX", "0", ())
    assert image.metadata.spacing == {"Y": (0.5, "micrometer"), "X": (0.5, "micrometer")}

    out = convert(tmp_path / "in.ome.zarr", tmp_path / "out.zarr", change=lambda v: v * 2)
    after = zarr.open_group(out)
    assert validated(out) == "Image"
    assert {key: after.attrs[key] for key in before.attrs} == dict(before.attrs)
    assert [after[level].shape for level in "012"] == [before[level].shape for level in "012"]
    base = after["0"][...]
    np.testing.assert_array_equal(base, before["0"][...] * 2)
    means = base[:, :40, :50].reshape(2, 20, 2, 25, 2).mean((2, 4))
    np.testing.assert_array_equal(after["1"][:, :20], np.rint(means))
    np.testing.assert_array_equal(after["labels/cells/0"][...], before["labels/cells/0"][...])


@versions
def test_every_field_of_a_plate_is_an_image(tmp_path, version):
    path = ome_plate(tmp_path / "plate.zarr", version)
    (path / "A" / ("zarr.json" if version == 3 else ".zgroup")).unlink()
    names = [image.name for image in open_source(at(path)).images]
    assert names == ["A/1/0/0", "A/1/1/0", "A/2/0/0", "A/2/1/0"]
    out = convert(path, tmp_path / "out.zarr")
    assert validated(out) == "HCS"
    for name in names:
        np.testing.assert_array_equal(zarr.open(out)[name][...], zarr.open(path / name)[...])
    with pytest.raises(ValueError, match=r"4 images.*series"):
        convert(path, tmp_path / "out.tif")
    field = tifffile.imread(convert(path, tmp_path / "out.tif", series=2))
    np.testing.assert_array_equal(field, zarr.open(path / "A/2/0/0")[...])


@versions
def test_a_bioformats2raw_collection_in_another_dtype(tmp_path, version):
    path = tmp_path / "in.zarr"
    attributes = ome_attributes(version, {"bioformats2raw.layout": 3})
    root = zarr.create_group(path, zarr_format=version, attributes=attributes)
    root.create_group("OME", attributes=ome_attributes(version, {"series": ["0", "1"]}))
    (path / "OME/METADATA.ome.xml").write_text('<OME><Pixels ID="0" Type="uint16"/></OME>')
    for name in "01":
        ome_image(root.create_group(name))
    out = convert(path, tmp_path / "out.zarr", dtype="u1")
    assert 'Type="uint8"' in (out / "OME/METADATA.ome.xml").read_text()
    for name in "01":
        assert validated(out / name) == "Image"
        image = zarr.open_group(out / name)
        assert image["2"].dtype == "u1"
        assert image.attrs.get("ome", image.attrs)["omero"]["channels"][0]["window"]["max"] == 255


def test_a_level_given_by_its_path_has_the_images_axes(tmp_path):
    ome_image(zarr.create_group(tmp_path / "in.zarr", zarr_format=2))
    image = only(tmp_path / "in.zarr/1")
    assert (image.axes, image.metadata.spacing["X"]) == ("CYX", (1.0, "micrometer"))


def test_labels_are_never_denoised(tmp_path):
    ome_image(zarr.create_group(tmp_path / "in.zarr"), labels=True)
    for inside in ("labels", "labels/cells"):
        with pytest.raises(ValueError, match="labels"):
            only(tmp_path / "in.zarr" / inside)


@pytest.mark.parametrize(("path", "error"), [("../other", ValueError), ("9", DamagedFileError)])
def test_a_level_that_is_not_in_the_store_is_refused(tmp_path, path, error):
    ome_image(zarr.create_group(tmp_path / "in.zarr", zarr_format=2))
    file = tmp_path / "in.zarr/.zattrs"
    attributes = json.loads(file.read_text())
    attributes["multiscales"][0]["datasets"][1]["path"] = path
    file.write_text(json.dumps(attributes))
    with pytest.raises(error, match=path):
        only(file.parent)


def test_ome_zarr_to_tiff_and_back_keeps_axes_spacing_names_and_levels(tmp_path):
    ome_image(zarr.create_group(tmp_path / "in.zarr"))
    tiff = convert(tmp_path / "in.zarr", tmp_path / "middle.tif")
    back = convert(tiff, tmp_path / "back.ome.zarr")
    assert validated(back) == "Image"
    for place in (tiff, back):
        assert only(place).axes == "CYX"
        assert only(place).metadata == only(tmp_path / "in.zarr").metadata


@pytest.mark.parametrize(
    ("axes", "shape", "order"),
    [("YXS", (20, 30, 3), (2, 0, 1)), ("ZCYX", (4, 2, 9, 8), (1, 0, 2, 3))],
)
def test_a_new_ome_zarr_has_its_axes_in_omes_order(tmp_path, axes, shape, order):
    data = noise(shape, "u1")
    tifffile.imwrite(tmp_path / "in.tif", data, imagej=True, metadata={"axes": axes})
    out = convert(tmp_path / "in.tif", tmp_path / "out.ome.zarr", chunks=8)
    assert validated(out) == "Image"
    np.testing.assert_array_equal(zarr.open(out)["0"][...], data.transpose(order))
