import numpy as np
import pytest
import xarray as xr

import mgtiles
from mgtiles.io import fingerprint, open_source
from mgtiles.io.formats.cf.values import valid_range
from tests.io.helpers import at, convert, noise, only
from tests.io.stores import dataset

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(scope="module", params=[2, 3])
def sea(request, tmp_path_factory):
    return dataset(tmp_path_factory.mktemp("sea") / "in.zarr", request.param)


def test_image_variables_are_found_with_their_axes_and_packing(sea):
    sst, wind = open_source(at(sea)).images
    assert (sst.name, sst.axes, sst.nodata, sst.unit) == ("sst", "XTY", (-999,), 0.01)
    assert (wind.name, wind.axes, wind.nodata) == ("wind", "YX", (-9999,))
    assert only(sea / "sst").nodata == (-999,)
    with pytest.raises(ValueError, match=r"among .*sst"):
        only(sea, variable="salt")


def test_only_the_chosen_variable_changes(sea, tmp_path):
    out = convert(sea, tmp_path / "out.zarr", variable="wind", change=lambda values: values + 1)
    before, after = xr.open_zarr(sea), xr.open_zarr(out, consolidated=True)
    assert after.attrs.pop("mgtiles")
    xr.testing.assert_identical(after.drop_vars("wind"), before.drop_vars("wind"))
    xr.testing.assert_identical(after.wind, before.wind + 1)


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
def test_values_decode_alike_in_any_dtype_that_holds_them(sea, tmp_path, dtype):
    out = convert(sea, tmp_path / "out.zarr", variable="sst", dtype=dtype)
    after = xr.open_zarr(out).sst
    assert after.encoding["dtype"] == dtype
    assert after.attrs == {"units": "K"}
    np.testing.assert_allclose(after, xr.open_zarr(sea).sst, rtol=1e-6)


def test_what_would_lose_the_packing_or_the_fill_value_is_refused(sea, tmp_path):
    with pytest.raises(ValueError, match="nodata value -999"):
        convert(sea, tmp_path / "out.zarr", variable="sst", dtype="u2")
    with pytest.raises(ValueError, match="scale factor"):
        convert(sea, tmp_path / "out.npy", variable="sst")


def test_a_tiff_keeps_the_packing(sea, tmp_path):
    image = only(convert(sea, tmp_path / "out.tif", variable="sst"))
    assert (image.axes, image.pixels.shape) == ("TYX", (2, 20, 30))
    assert (image.nodata, image.unit, image.metadata.offset) == ((-999,), 0.01, 273.15)


def stored(path, dimensions="y x", **variables):
    """Each variable is its values, or its values and its attributes."""
    pairs = {name: v if isinstance(v, tuple) else (v, {}) for name, v in variables.items()}
    data = xr.Dataset({name: (dimensions.split(), *pair) for name, pair in pairs.items()})
    data.to_netcdf(path) if path.suffix == ".nc" else data.to_zarr(path)
    return path


@pytest.mark.parametrize("name", ["in.zarr", "in.nc"])
def test_classes_masks_and_flags_are_no_images_unless_named(tmp_path, name):
    counts = noise((64, 64))
    patches = np.kron(np.arange(64).reshape(8, 8), np.ones((8, 8), int))
    path = stored(
        tmp_path / name,
        counts=counts,
        masked_sst=(counts / 2, {"long_name": "quality controlled temperature after cloud mask"}),
        photons=(counts % 4, {"units": "counts"}),
        LANDMASK=counts % 2 / 1,
        QA_PIXEL=counts,
        b=(counts, {"long_name": "basin code"}),
        crop=counts % 5,
        cells=patches,
    )
    source = open_source(at(path))
    assert sorted(image.name for image in source.images) == ["counts", "masked_sst", "photons"]
    assert "LANDMASK" in source.notes[0].partition("not denoised")[2]
    assert only(path, variable="crop").name == "crop"
    with pytest.raises(ValueError, match="only class maps"):
        only(stored(tmp_path / f"only-{name}", land_mask=counts))


@pytest.mark.parametrize(
    ("attributes", "dtype", "expected"),
    [
        ({"valid_range": [0, 100]}, "i2", (0, 100)),
        ({"valid_min": 1}, "u1", (1, 255)),
        ({"valid_range": [0, 255]}, "u1", ()),
        ({"valid_range": [0, 100], "scale_factor": 0.5}, "i2", (0, 100)),
        ({"valid_range": [10.0, 100.0], "scale_factor": 0.5, "add_offset": 10}, "i2", (0, 180)),
        ({"valid_range": [0, 0.1]}, "f4", (0, float(np.float32(0.1)))),
        ({"valid_range": [0, -1]}, "i1", ()),
    ],
)
def test_the_valid_range_is_in_stored_values(attributes, dtype, expected):
    assert valid_range(attributes, np.dtype(dtype)) == expected


def test_values_outside_the_valid_range_are_kept_and_none_joins_them(tmp_path):
    values = np.random.default_rng(0).normal(98, 4, (64, 64)).clip(0, 100).astype("f4")
    values[20:30], values[5, 5] = 101, -1
    path = stored(tmp_path / "in.nc", ice=(values, {"valid_range": np.array([0, 100], "f4")}))
    mgtiles.denoise_file(path, tmp_path / "out.nc", workers=1)
    after, valid = xr.load_dataset(tmp_path / "out.nc").ice.values, abs(values - 50) <= 50
    np.testing.assert_array_equal(after[~valid], values[~valid])
    assert after[valid].max() <= 100
    assert after[valid].std() < values[valid].std() / 2


def test_the_order_of_the_dimensions_does_not_change_the_result(tmp_path):
    values, results = noise((3, 40, 50), "f4"), []
    for number, order in enumerate([(0, 1, 2), (1, 2, 0)]):
        names = " ".join(np.take(["time", "a", "b"], order))
        path = stored(tmp_path / f"{number}.zarr", names, v=values.transpose(order))
        report = mgtiles.denoise_file(path, tmp_path / f"out{number}.zarr", sigma=20, workers=1)
        assert any("(a, b) as the image plane" in note for note in report.notes)
        results.append(xr.open_zarr(tmp_path / f"out{number}.zarr").v.transpose("time", ...))
    np.testing.assert_allclose(*results, atol=0.01)


@pytest.mark.parametrize(
    ("dimensions", "given", "axes"),
    [
        ("time yc xc", False, "None"),
        ("valid_time lat lon", False, "QYX"),
        ("yc xc time", False, "YXT"),
        ("yc xc time", True, "None"),
    ],
)
def test_the_first_release_s_fingerprint_stands_if_its_plane_was_right(
    tmp_path, dimensions, given, axes
):
    path = stored(tmp_path / "in.zarr", dimensions, v=noise((9, 9, 9)))
    assert fingerprint(open_source(at(path)), axes_given=given)["axes"] == axes


@pytest.mark.parametrize("version", [2, 3])
def test_coordinates_place_the_image(tmp_path, version):
    mapping = {"grid_mapping_name": "polar_stereographic", "standard_parallel": 70.0}
    mapping |= {"straight_vertical_longitude_from_pole": -45.0}
    coordinates = {
        "band": ["red", "nir"],
        "yc": ("yc", 100 - 25.0 * np.arange(20), {"units": "km"}),
        "xc": ("xc", 25.0 * np.arange(30), {"units": "km"}),
    }
    values = (("band", "yc", "xc"), noise((2, 20, 30)), {"grid_mapping": "polar"})
    data = xr.Dataset({"v": values, "polar": ((), 0, mapping)}, coordinates)
    data.to_zarr(tmp_path / "in.zarr", zarr_format=version)
    for path in (tmp_path / "in.zarr", tmp_path / "in.zarr/v"):
        metadata = only(path).metadata
        assert metadata.channel_names == ("red", "nir")
        assert metadata.georeferencing.transform == (25e3, 0, -12.5e3, 0, -25e3, 112.5e3)
        assert "Polar Stereographic" in metadata.georeferencing.crs
