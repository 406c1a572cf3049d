import numpy as np
import pytest
import xarray as xr

from mgtiles.arrays.axis_names import axes_from_names
from mgtiles.io import open_source
from tests.io.helpers import at, convert, only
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


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("band y x", "CYX"),
        ("Longitude Latitude time", "XYT"),
        ("member run y x rgb", "QIYXS"),
        ("dim_0 dim_1", None),
    ],
)
def test_axes_from_names(names, axes):
    assert axes_from_names(names.split()) == axes
