"""`mgtiles.open` gives what other readers give, lazily."""

import dask.array as da
import h5py
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
import zarr

import mgtiles
from tests.api import sources
from tests.api.sources import STACK


@pytest.mark.parametrize(("make", "left"), [(sources.ome_tiff, 0), (sources.ome_zarr, 200)])
def test_a_microscope_s_image(make, left, tmp_path):
    image = mgtiles.open(path := make(tmp_path))
    assert isinstance(image.data, da.Array)
    assert (image.dims, image.dtype, list(image.c)) == (tuple("tcyx"), "u2", sources.CHANNELS)
    np.testing.assert_array_equal(image, STACK)
    np.testing.assert_array_equal(image[::-2, 1, 50:3:-7, 9:9], STACK[::-2, 1, 50:3:-7, 9:9])
    np.testing.assert_array_equal(image[::-2, 1, 50:3:-7, 4], STACK[::-2, 1, 50:3:-7, 4])
    np.testing.assert_array_equal(image.x, left + 0.5 * np.arange(80))
    part = mgtiles.open(path, select="T=3,C=GFP,X=10:")
    xr.testing.assert_equal(part, image.isel(t=3, c=1, x=slice(10, None)))

    mgtiles.denoise_file(path, tmp_path / "out.npy")
    lazy = mgtiles.denoise(image, lazy=True)
    np.testing.assert_allclose(lazy, np.load(tmp_path / "out.npy"), atol=1)


def test_a_map_is_where_rioxarray_puts_it(tmp_path):
    found, wanted = (
        read(sources.geotiff(tmp_path)) for read in (mgtiles.open, rioxarray.open_rasterio)
    )
    assert (found.rio.crs, found.rio.transform()) == (wanted.rio.crs, wanted.rio.transform())
    assert (found.rio.nodata, found.dtype) == (0, "u2")
    np.testing.assert_array_equal(found.y, wanted.y)


def test_a_stored_mask_becomes_nan(tmp_path):
    with rasterio.open(sources.geotiff(tmp_path), "r+") as file:
        file.nodata = None
        file.write_mask(STACK[0, 0] > 300)
    np.testing.assert_array_equal(
        mgtiles.open(tmp_path / "map.tif").isel(c=1).notnull(), STACK[0, 0] > 300
    )


@pytest.mark.parametrize("name", ["in.nc", "in2.zarr", "in3.zarr"])
def test_a_dataset_is_decoded_as_xarray_decodes_it(name, tmp_path):
    path = sources.stored_dataset(tmp_path, name)
    found, wanted = mgtiles.open(path), sources.read_dataset(path)
    assert isinstance(found.sst.data, da.Array)
    xr.testing.assert_identical(found, wanted)
    part = mgtiles.open(path, variable="sst", select="time=2,lon=5:")
    xr.testing.assert_identical(part, wanted.sst.isel(time=2, lon=slice(5, None)))


@pytest.mark.parametrize(
    ("shape", "dims"),
    [((5, 64, 80), "z y x"), ((64, 80), "y x"), ((64, 80, 3), "dim_0 dim_1 dim_2")],
)
def test_arrays_without_names(shape, dims, tmp_path):
    values = np.resize(STACK, shape)
    np.save(tmp_path / "in.npy", values)
    zarr.save_array(tmp_path / "in.zarr", values)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["entry/data"], file["entry/exposure"] = values, np.arange(7.0)
    for name in ("in.npy", "in.zarr", "in.h5"):
        found = mgtiles.open(tmp_path / name)
        assert found.dims == tuple(dims.split())
        np.testing.assert_array_equal(found, values)


def test_times_that_xarray_cannot_decode_stay_numbers(tmp_path):
    months = ("time", np.arange(5.0), {"units": "months since 1960-01-01"})
    xr.Dataset({"v": (("time", "y", "x"), STACK[:, 0])}, {"time": months}).to_netcdf(
        tmp_path / "in.nc"
    )
    np.testing.assert_array_equal(mgtiles.open(tmp_path / "in.nc").time, np.arange(5.0))


def test_unnamed_arrays_of_different_shapes_share_no_dimension(tmp_path):
    zarr.save_group(tmp_path / "in.zarr", a=STACK[0, 0], b=STACK[:, 0, :50])
    found = mgtiles.open(tmp_path / "in.zarr", variable=["a", "b"])
    assert (found.a.dims, found.b.dims) == (("a_y", "a_x"), ("b_z", "b_y", "b_x"))
    np.testing.assert_array_equal(found.b, STACK[:, 0, :50])


def test_images_in_several_groups_make_a_tree(tmp_path):
    plate = zarr.create_group(tmp_path / "plate.zarr", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}]}
    well = plate.create_group(
        "A/1", attributes={"well": {"images": [{"path": "0"}, {"path": "1"}]}}
    )
    for field in range(2):
        group = well.create_group(str(field))
        group.attrs["multiscales"] = [
            {"version": "0.3", "axes": [*"cyx"], "datasets": [{"path": "0"}]}
        ]
        group.create_array("0", data=STACK[field])
    np.testing.assert_array_equal(mgtiles.open(tmp_path / "plate.zarr")["A/1/1/0/data"], STACK[1])
    np.testing.assert_array_equal(mgtiles.open(tmp_path / "plate.zarr", series=1), STACK[1])
