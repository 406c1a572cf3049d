"""xarray's objects follow the rules for variables in a store."""

import numpy as np
import pytest
import xarray as xr

import mgtiles
from tests.api import sources
from tests.api.sources import STACK


def test_a_dataset_in_memory_is_denoised_like_one_in_a_store(tmp_path):
    source = sources.stored_dataset(tmp_path, "in.nc")
    stored = mgtiles.denoise_file(source, tmp_path / "out.nc")
    given = sources.read_dataset(source)
    result = mgtiles.solve(given)
    assert list(result.report.images) == list(stored.images) == ["sst", "height"]
    assert result.report.notes[0] == stored.notes[0]
    xr.testing.assert_allclose(result.image, sources.read_dataset(tmp_path / "out.nc"), atol=0.011)
    restored = result.image.assign(sst=result.image.sst.copy(data=given.sst), height=given.height)
    xr.testing.assert_identical(restored, sources.read_dataset(source))
    assert result.image.sst.encoding["scale_factor"] == 0.01

    packed = mgtiles.solve(xr.load_dataset(source, decode_cf=False), variable="sst")
    assert packed.report.sigma == stored.images["sst"].sigma
    np.testing.assert_array_equal(
        packed.image.sst, xr.load_dataset(tmp_path / "out.nc", decode_cf=False).sst
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (sources.dataset(), {"variable": "tide"}, "variable must be among"),
        (sources.dataset()[["quality"]], {}, "class maps, masks or flags"),
        (xr.Dataset(), {}, "no numeric array"),
        (STACK, {"variable": "sst"}, "not to one array"),
    ],
    ids=["a series", "flags", "empty", "an array"],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        mgtiles.denoise(data, **options)


DATES = np.datetime64("2020-01-01", "ns") + np.arange(3) * np.timedelta64(1, "D")


@pytest.mark.parametrize(
    ("name", "coordinate"),
    [("time", None), ("when", DATES), ("k", xr.Variable("k", [1, 2, 3], {"axis": "Z"}))],
    ids=["by name", "by type", "by attribute"],
)
def test_a_known_last_dimension_is_neither_colour_nor_part_of_the_plane(name, coordinate):
    coordinates = None if coordinate is None else {name: coordinate}
    array = xr.DataArray(STACK[:3, 0], coordinates, (name, "a", "b")).transpose("a", "b", name)
    result = mgtiles.solve(array)
    np.testing.assert_array_equal(result.image.transpose(name, ...), mgtiles.denoise(STACK[:3, 0]))
    assert any("took (a, b) as the image plane" in note for note in result.report.notes)


@pytest.mark.parametrize("decoded", [True, False])
def test_values_outside_the_valid_range_are_absent(decoded):
    stored = STACK[0, 0].astype(np.int16)
    stored[20:30, 20:30] = np.arange(100).reshape(10, 10) % 7 + 5000
    attributes = {"valid_range": np.int16([0, 1000]), "scale_factor": 0.5, "add_offset": 3000.0}
    data = xr.Dataset({"v": (("y", "x"), stored, attributes)})
    array = (xr.decode_cf(data) if decoded else data).v
    for result in (mgtiles.denoise(array), mgtiles.denoise(array, lazy=True)):
        np.testing.assert_array_equal(result[20:30, 20:30], array[20:30, 20:30])
        assert (result != array).mean() > 0.8


def test_colour_cut_from_rgba_has_no_alpha():
    array = xr.DataArray(STACK[:4, 0].transpose(1, 2, 0), dims=("y", "x", "rgba"))
    assert mgtiles.solve(array).report.sigma[3] == 0
    assert all(mgtiles.solve(array[..., :3]).report.sigma)
