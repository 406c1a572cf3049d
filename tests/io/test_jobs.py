"""Whole jobs, where a format and the driver have to agree."""

import errno

import numpy as np
import PIL.Image
import pytest
import tifffile
import xarray as xr
import zarr
from ome_zarr_models import open_ome_zarr

import mgtiles
from mgtiles.denoising.task import TileTask
from mgtiles.io import read_record
from tests.images import noisy_counts, save
from tests.io.helpers import at, convert, noise, only, read
from tests.io.stores import dataset, ome_plate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mgtiles.NoiseWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]
NAMES = ["a.zarr", "a.ome.zarr", "a.zarr.zip", "a.tif", "a.ome.tif", "a.png", "a.npy"]
NAMES += ["a.h5", "a.nc", "a.mrc", "a.nii.gz"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("cluster", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_format_gives_the_pixels_of_a_job_in_memory(tmp_path, request, name, cluster):
    data = noise((70, 90))
    np.save(tmp_path / "in.npy", data)
    source, target = convert(tmp_path / "in.npy", tmp_path / name), tmp_path / "out" / name
    options = {"sigma": 20, "client": request.getfixturevalue("client") if cluster else None}
    mgtiles.denoise_file(source, target, **options)
    np.testing.assert_allclose(read(target), mgtiles.denoise(data, sigma=20).astype(int), atol=1)
    written = at(target).stamp()
    mgtiles.denoise_file(source, target, resume=True, **options)
    assert (at(target).stamp(), at(target.parent).children()) == (written, [name])


def test_a_bare_colour_array_is_shown_in_colour(tmp_path):
    np.save(tmp_path / "in.npy", noise((30, 40, 3), "u1"))
    for name in ("out.tif", "out.png"):
        mgtiles.denoise_file(tmp_path / "in.npy", tmp_path / name, sigma=20)
        with PIL.Image.open(tmp_path / name) as picture:
            assert picture.mode == "RGB"


def test_the_users_nodata_is_left_alone_and_declared(tmp_path):
    data = noise((30, 40))
    data[:9] = 0
    tifffile.imwrite(tmp_path / "in.tif", data)
    mgtiles.denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", nodata=0)
    assert only(tmp_path / "out.tif").nodata == (0,)
    np.testing.assert_array_equal(read(tmp_path / "out.tif") == 0, data == 0)


@pytest.mark.parametrize("version", [2, 3])
def test_a_dataset_is_denoised_in_its_own_units(tmp_path, version):
    source = dataset(tmp_path / "in.zarr", version)
    mgtiles.denoise_file(source, tmp_path / "out.zarr", variable="sst", sigma=3)
    before, after = xr.open_zarr(source).sst, xr.open_zarr(tmp_path / "out.zarr").sst
    expected = mgtiles.denoise(before.values, axes="XTY", sigma=3)
    np.testing.assert_allclose(after, expected, atol=0.04)


def test_a_plate_is_denoised_and_valid(tmp_path):
    source = ome_plate(tmp_path / "in.zarr", 3)
    mgtiles.denoise_file(source, tmp_path / "out.zarr")
    open_ome_zarr(zarr.open_group(tmp_path / "out.zarr"))
    for field in ("A/1/0/0", "A/2/1/0"):
        expected = mgtiles.denoise(read(source / field), axes="CYX").astype(int)
        np.testing.assert_allclose(read(tmp_path / "out.zarr" / field), expected, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_worker_processes_denoise_from_s3_to_s3(bucket, s3_options, client, tmp_path, name):
    data = noise((70, 90))
    np.save(tmp_path / "in.npy", data)
    source = convert(tmp_path / "in.npy", bucket / "in.zarr", chunks=32)
    options = {"storage_options": s3_options, "client": client, "overwrite": True}
    for sigma in (5, 20):
        report = mgtiles.denoise_file(str(source), str(bucket / name), sigma=sigma, **options)
    assert bucket.children() == ["in.zarr", name]
    expected = mgtiles.denoise(data, sigma=20).astype(int)
    np.testing.assert_allclose(read(bucket / name), expected, atol=1)
    assert "made-up" not in f"{report} {read_record(bucket / name)}"


@pytest.mark.slow
def test_worker_processes_read_from_a_web_server(web, client, tmp_path):
    data = noise((70, 90))
    zarr.create_array(tmp_path / "in.zarr", data=data, chunks=(32, 32))
    mgtiles.denoise_file(f"http://{web.host}/in.zarr", tmp_path / "o.npy", sigma=20, client=client)
    expected = mgtiles.denoise(data, sigma=20).astype(int)
    np.testing.assert_allclose(np.load(tmp_path / "o.npy"), expected, atol=1)


def test_a_job_on_s3_keeps_the_old_output_until_it_is_resumed(
    bucket, s3_options, tmp_path, monkeypatch
):
    source, url = save(tmp_path / "in.zarr", noisy_counts(), (64, 64)), f"{bucket}/out.zarr"
    options = {"storage_options": s3_options, "tile": 128, "workers": 1}

    def stored():
        return zarr.open_array(url, mode="r", storage_options=s3_options)[...]

    mgtiles.denoise_file(source, url, strength=5, **options)
    old, solve, solved = stored(), TileTask.__call__, []

    def refused_at_the_last(task, index):
        solved.append(index)
        if index == 3 and solved.count(3) == 1:  # tiles bound for a store overlap, in any order
            raise PermissionError(errno.EACCES, "the token has expired")
        return solve(task, index)

    monkeypatch.setattr(TileTask, "__call__", refused_at_the_last)
    with pytest.raises(OSError, match="tile 3"):
        mgtiles.denoise_file(source, url, overwrite=True, **options)
    np.testing.assert_array_equal(stored(), old)
    mgtiles.denoise_file(source, url, overwrite=True, resume=True, **options)
    assert sorted(solved) == [0, 1, 2, 3, 3]
    assert np.abs(stored().astype(int) - mgtiles.denoise(noisy_counts())).max() <= 3
    assert bucket.children() == ["out.zarr"]
