import json
from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models import open_ome_zarr

from mgtiles.arrays.raster import MemoryRaster
from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.io import Image, Source, open_source, plan_target
from mgtiles.io.model import Metadata
from mgtiles.jobs.selection import open_selected
from mgtiles.settings import Storage
from tests.io.helpers import at, build, convert, noise, only
from tests.io.stores import ome_attributes, ome_image, ome_plate

versions = pytest.mark.parametrize("version", [2, 3])


def validated(path):
    return type(open_ome_zarr(zarr.open_group(path, mode="r"))).__name__


def ome(path):
    attributes = dict(zarr.open_group(path, mode="r").attrs)
    return attributes.get("ome", attributes)


def placements(path):
    """The scale and the translation of each level, as ngff-zarr reads and validates them."""
    images = ngff_zarr.from_ngff_zarr(str(path), validate=True).images
    return [
        ([i.scale.get(d, 1) for d in i.dims], [i.translation.get(d, 0) for d in i.dims])
        for i in images
    ]


def edited(path, change):
    """A version 0.4 image, after `change` has had its attributes."""
    ome_image(zarr.create_group(path, zarr_format=2))
    attributes = json.loads((path / ".zattrs").read_text())
    change(attributes)
    (path / ".zattrs").write_text(json.dumps(attributes))
    return path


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
    assert ome(out)["omero"] == ome(tmp_path / "in.ome.zarr")["omero"]
    assert placements(out) == [
        ([1, 0.5, 0.5], [0, 0, 0]),
        ([1, 1, 1], [0, 0.25, 0.25]),
        ([1, 2, 2], [0, 0.75, 0.75]),
    ]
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


def test_missing_names_of_dimensions_are_supplied(tmp_path):
    ome_image(group := zarr.create_group(tmp_path / "in.zarr"))
    group.create_array("0", data=noise((2, 41, 50)), overwrite=True)
    assert validated(convert(tmp_path / "in.zarr", tmp_path / "out.zarr")) == "Image"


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
        for name in ("spacing", "channel_names", "levels"):
            kept, original = (
                getattr(only(p).metadata, name) for p in (place, tmp_path / "in.zarr")
            )
            assert kept == original
    assert placements(back)[2] == ([1, 2, 2], [0, 0.75, 0.75])
    assert ome(back)["multiscales"][0]["type"] == "mean"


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


def by_ngff_zarr(path, data, version):
    place = {"scale": {"y": 0.5, "x": 0.25}, "translation": {"y": 3, "x": 4}}
    image = ngff_zarr.to_ngff_image(data, dims=("c", "y", "x"), **place)
    levels = ngff_zarr.to_multiscales(image, [2, 4], method=ngff_zarr.Methods.DASK_BIN_SHRINK)
    ngff_zarr.to_ngff_zarr(str(path), levels, version=version)
    return path


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
@pytest.mark.parametrize("select", [None, "y=8:56,x=4:60:2"])
def test_every_level_lies_where_its_metadata_says(tmp_path, version, select):
    # Each pixel holds its own position, and so must each mean.
    ramps = np.stack(np.meshgrid(3 + 0.5 * np.arange(64), 4 + np.arange(64) / 4, indexing="ij"))
    source = open_selected(
        by_ngff_zarr(tmp_path / "in.zarr", ramps, version), Storage(select=select)
    )
    assert source.images[0].axes == "CYX"
    for name in ("like.zarr", "new.ome.zarr"):
        taken = source if name == "like.zarr" else Source(source.location, source.images)
        out = build(taken, at(tmp_path / name)).path
        levels = ngff_zarr.from_ngff_zarr(out, validate=True).images
        assert len(levels) == 3
        for level in levels:
            rows, columns = np.asarray(level.data)
            for axis, held in (("y", rows[:, 0]), ("x", columns[0])):
                stated = level.translation[axis] + level.scale[axis] * np.arange(len(held))
                np.testing.assert_allclose(held, stated)
        (entry,) = ome(out)["multiscales"]
        assert entry["type"] == "mean"
        assert entry.get("version", ome(out).get("version")) == (
            version if taken is source else "0.5"
        )


@versions
def test_a_selection_cuts_channels_and_labels_too(tmp_path, version):
    before = zarr.create_group(tmp_path / "in.zarr", zarr_format=version)
    ome_image(before, labels=True)
    source = open_selected(tmp_path / "in.zarr", Storage(select="C=GFP,Y=5:37,X=10:"))
    out = Path(build(source, at(tmp_path / "out.zarr")).path)
    assert validated(out) == "Image"
    assert [channel["label"] for channel in ome(out)["omero"]["channels"]] == ["GFP"]
    cells, after = before["labels/cells/0"][1:, 5:37, 10:], zarr.open_group(out)
    np.testing.assert_array_equal(after["0"][...], before["0"][1:, 5:37, 10:])
    np.testing.assert_array_equal(after["labels/cells/0"][...], cells)
    np.testing.assert_array_equal(after["labels/cells/2"][...], cells[:, ::4, ::4])
    assert placements(out)[1] == ([1, 1, 1], [0, 2.75, 5.25])
    assert placements(out / "labels/cells")[1] == ([1, 1, 1], [0, 2.5, 5])


def test_labels_on_another_grid_are_left_out_of_a_selection_with_a_note(tmp_path):
    ome_image(zarr.create_group(tmp_path / "in.zarr"), labels=True)
    zarr.open_array(tmp_path / "in.zarr/labels/cells/0").resize((2, 30, 30))
    source, out = open_selected(tmp_path / "in.zarr", Storage(select="Y=5:")), tmp_path / "out.zarr"
    (note,) = plan_target(source, at(out), dtypes=["u2"], axes=["CYX"]).notes
    assert note.endswith("wrong: labels/cells")
    out = build(source, at(out)).path
    assert list(zarr.open_group(f"{out}/labels")) == []


def test_an_unknown_version_is_refused_and_its_array_can_still_be_read(tmp_path):
    ome_image(group := zarr.create_group(tmp_path / "in.zarr"))
    group.attrs["ome"] = group.attrs["ome"] | {"version": "1.2"}
    with pytest.raises(UnsupportedError, match=r"OME-Zarr 1\.2.*full-resolution array"):
        only(tmp_path / "in.zarr")
    image = only(tmp_path / "in.zarr/0")
    assert image.metadata.spacing == {}
    assert "1.2" in image.notes[-1]


@pytest.mark.parametrize("scale", [None, "0.5", [1, "0.5", "0.5"], [1, None, 1], [1, 1]])
def test_a_scale_that_is_not_numbers_is_named(tmp_path, scale):
    def change(attributes):
        attributes["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"] = scale

    with pytest.raises(DamagedFileError, match=r"gives the scale as .*list of 3 numbers"):
        only(edited(tmp_path / "in.zarr", change))


@pytest.mark.parametrize(("dtype", "ends"), [("i1", [-128, 127, 0, 9]), ("f4", [0, 9, 0, 9])])
@pytest.mark.parametrize("odd", ["Infinity", float("inf"), None])
def test_a_display_window_comes_out_finite(tmp_path, dtype, ends, odd):
    def change(attributes):
        attributes["omero"]["channels"][0]["window"] = {
            "min": odd,
            "max": odd,
            "start": 0,
            "end": "9",
        }

    out = convert(edited(tmp_path / "in.zarr", change), tmp_path / "out.zarr", dtype=dtype)
    assert validated(out) == "Image"
    assert list(ome(out)["omero"]["channels"][0]["window"].values()) == ends


def test_masked_pixels_stay_out_of_every_level(tmp_path):
    data = np.ma.masked_equal(
        np.tile([[0, 0, 0, 0], [0, 0, 0, 40], [8, 8, 0, 0], [8, 8, 0, 0]], (2, 2)), 0
    )
    metadata = Metadata(mask=True, levels=((4, 4), (2, 2)))
    image = Image(MemoryRaster(data.astype("u1")), metadata=metadata)
    out = zarr.open(build(Source(at(tmp_path / "in"), (image,)), at(tmp_path / "a.ome.zarr")).path)
    np.testing.assert_array_equal(out["1"][:2, :2], [[0, 40], [8, 0]])
    np.testing.assert_array_equal(out["2"][...], 24)
