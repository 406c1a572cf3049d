import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (it adds the accessor)
import xarray as xr

import mgtiles
from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.io import open_source, read_record
from tests.io.helpers import RECORD, assert_windows_match, at, convert, noise, only
from tests.io.stores import dataset

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
MODELS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
SST = noise((3, 21, 31), "i2")


def sea(path, model="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=model) as file:
        file.title = "größe"
        for name, length in {"time": None, "lat": 21, "lon": 31, "letters": 4}.items():
            file.createDimension(name, length)

        def add(name, dimensions, values, fill=None, **attributes):
            values = np.asarray(values)
            options = {"fill_value": fill, "zlib": values.ndim > 1}
            variable = file.createVariable(name, values.dtype, dimensions.split(), **options)
            variable[...] = values
            variable.setncatts(attributes)

        add("time", "time", [0.0, 1, 3], units="days since 2020-01-01")
        add("lat", "lat", 50 - np.arange(21, dtype="f4") / 4, units="degrees_north")
        add("lon", "lon", np.arange(31, dtype="f4") / 4, units="degrees_east")
        add("sst", "time lat lon", SST, -999, scale_factor=np.float32(0.01), add_offset=273.15)
        add("quality", "time lat lon", (SST % 3).astype("i1"), flag_values=np.arange(3, dtype="i1"))
        add("wind", "lat lon", SST[0].astype("f4"), units="m s-1")
        add("ship", "time letters", np.array([list("abcd")] * 3, "S1"))
        add("depth", "", np.float64(2.5))
    return path


def assert_same(after, before, changed=()):
    assert after.attrs.pop("mgtiles")
    xr.testing.assert_identical(after.drop_vars(changed), before.drop_vars(changed))


@pytest.mark.parametrize("model", MODELS)
def test_only_the_images_change(tmp_path, model):
    path = sea(tmp_path / "in.nc", model)
    sst, wind = open_source(at(path)).images
    assert (sst.axes, sst.nodata, sst.metadata.offset) == ("TYX", (-999,), 273.15)
    assert_windows_match(sst.pixels, SST)
    assert_windows_match(wind.pixels, SST[0])
    out = convert(path, tmp_path / "out.nc", change=lambda values: values + 1)
    assert read_record(at(out)) == RECORD
    options = {"engine": "netcdf4", "decode_cf": False}
    before, after = xr.load_dataset(path, **options), xr.load_dataset(out, **options)
    before["sst"].values += 1
    before["wind"].values += 1
    assert_same(after, before)
    assert after.encoding["unlimited_dims"] == {"time"}
    assert after.sst.attrs["scale_factor"].dtype == "f4"
    assert after.sst.encoding["zlib"] == (model == "NETCDF4")


@pytest.mark.parametrize("model", MODELS)
def test_a_file_that_lacks_its_last_bytes_is_refused(tmp_path, model):
    path = sea(tmp_path / "in.nc", model)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(DamagedFileError, match=r"in\.nc is truncated"):
        open_source(at(path))


def test_a_lone_record_variable_is_not_padded(tmp_path):
    values = noise((3, 9, 9), "i1")
    with netCDF4.Dataset(tmp_path / "in.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, length in {"t": None, "y": 9, "x": 9}.items():
            file.createDimension(name, length)
        file.createVariable("v", "i1", ("t", "y", "x"))[:] = -values
        file["v"].setncatts({"_Unsigned": "true", "valid_max": np.int8(-2)})
    image = only(tmp_path / "in.nc")
    assert_windows_match(image.pixels, (-values).view("u1"))
    assert image.metadata.valid_range == (0, 254)


def test_groups_texts_enums_and_unwritten_records(tmp_path):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        for name, length in {"time": None, "y": 21, "x": 31}.items():
            file.createDimension(name, length)
        file.createVariable("names", str, ("time",))[:] = np.array(["a", "é", "c"], object)
        group = file.createGroup("day")
        group.createVariable("v", "f4", ("time", "y", "x"))[:2] = SST[:2]
        kinds = file.createEnumType("u1", "kinds", {"sea": 0, "land": 1})
        group.createVariable("surface", kinds, ("y", "x"), fill_value=0)[:] = SST[0] % 2
    image = only(tmp_path / "in.nc")
    assert (image.name, image.nodata) == ("day/v", (float(np.float32(9.96921e36)),))
    with netCDF4.Dataset(convert(tmp_path / "in.nc", tmp_path / "out.nc")) as out:
        assert out["names"][:].tolist() == ["a", "é", "c"]
        np.testing.assert_array_equal(out["day/v"][:2], SST[:2])
        assert out["day/v"][2].mask.all()
        assert out["day/surface"].flag_meanings == "sea land"
        assert not out["day"].dimensions


@pytest.mark.parametrize("name", ["out.zarr", "out.h5"])
def test_a_dataset_keeps_its_other_variables_in_other_containers(tmp_path, name):
    out = convert(sea(tmp_path / "in.nc"), tmp_path / name)
    after = xr.load_dataset(out, engine="zarr" if name == "out.zarr" else "netcdf4")
    before = xr.load_dataset(tmp_path / "in.nc")
    assert after.ship.values.tolist() == ["abcd"] * 3
    np.testing.assert_allclose(after.sst, before.sst, rtol=1e-6)
    assert_same(after, before, ["ship", "sst"])


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_of_xarray_becomes_the_same_dataset(tmp_path, version):
    store = dataset(tmp_path / "in.zarr", version)
    more = xr.Dataset({"clear": ("n", [True, False]), "one": 1.5}, {"n": ["a", "é"]})
    more.to_zarr(store, mode="a")
    assert_same(xr.load_dataset(convert(store, tmp_path / "out.nc")), xr.open_zarr(store))


def test_a_selection_cuts_every_variable(tmp_path):
    path, cut = sea(tmp_path / "in.nc"), {"time": slice(1, 3), "lat": slice(2, 20, 2)}
    for name in ("out.nc", "out.zarr"):
        mgtiles.denoise_file(path, tmp_path / name, variable="sst", select=cut, workers=1)
        after, before = xr.load_dataset(tmp_path / name), xr.load_dataset(path).isel(cut)
        assert after.sst.shape == before.sst.shape
        assert_same(after, before, ["sst", "ship"])


def test_a_geotiff_is_placed_in_netcdf_and_back(tmp_path):
    place = {
        "crs": rasterio.CRS.from_epsg(32633),
        "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6),
    }
    layout = {"height": 21, "width": 31, "count": 3, "dtype": "int16", "nodata": -5}
    with rasterio.open(tmp_path / "in.tif", "w", driver="GTiff", **layout, **place) as file:
        file.write(SST)
    out = convert(tmp_path / "in.tif", tmp_path / "out.nc")
    with rasterio.open(out) as placed:
        assert (placed.crs, placed.transform) == tuple(place.values())
        np.testing.assert_array_equal(placed.read(), SST)
    written = xr.load_dataset(out, decode_coords="all").data
    assert (written.rio.crs, written.rio.transform()) == tuple(place.values())
    cut = written.isel(x=slice(3, None)).to_dataset()
    cut.to_netcdf(tmp_path / "cut.nc")
    with rasterio.open(convert(tmp_path / "cut.nc", tmp_path / "back.tif")) as back:
        assert (back.crs, back.nodata) == (place["crs"], -5)
        assert back.transform == rasterio.Affine(10, 0, 5e5 + 30, 0, -10, 4e6)
        np.testing.assert_array_equal(back.read(), SST[:, :, 3:])


def test_what_netcdf_cannot_hold_is_refused(tmp_path):
    np.save(tmp_path / "in.npy", SST.astype("f2"))
    with pytest.raises(UnsupportedError, match="choose dtype float32"):
        convert(tmp_path / "in.npy", tmp_path / "out.nc")


@pytest.mark.parametrize(("side", "message"), [(2**20, "no pixel was ever"), (2**30, "the limit")])
def test_an_absurd_shape_is_refused(tmp_path, side, message):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        file.createDimension("y", side)
        file.createDimension("x", side)
        file.createVariable("v", "u1", ("y", "x"), chunksizes=(64, 64))
    with pytest.raises(UnsupportedError, match=message):
        only(tmp_path / "in.nc")
