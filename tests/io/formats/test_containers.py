"""What every container of volumes must do."""

import errno
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import netCDF4
import numpy as np
import pytest

import mgtiles
from mgtiles.denoising.task import TileTask
from mgtiles.errors import RefusalError
from mgtiles.io import read_record
from mgtiles.io.formats import gzip_stream
from tests.io.helpers import (
    RECORD,
    assert_windows_match,
    at,
    convert,
    noise,
    only,
    pixels,
    read,
    truncate,
)

pytestmark = pytest.mark.filterwarnings("ignore::mgtiles.NoiseWarning")
VOLUME = noise((5, 40, 50), "i2")
FILES = ["a.h5", "a.nc", "a.mrc", "a.map.gz", "a.nii", "a.nii.gz"]
WRITTEN = [*FILES, "a.slices"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("größe [1] #%")
    np.save(folder / "a.npy", VOLUME)
    np.save(folder / "two.npy", VOLUME[:2])
    for name in WRITTEN:
        convert(folder / "a.npy", folder / name)
    with netCDF4.Dataset(folder / "a.cdf", "w", format="NETCDF3_CLASSIC") as file:
        for name, length in zip("zyx", (None, *VOLUME.shape[1:]), strict=True):
            file.createDimension(name, length)
        file.createVariable("v", "i2", ("z", "y", "x"))[:] = VOLUME
    return folder


@pytest.mark.parametrize("source", [*WRITTEN, "a.cdf"])
def test_every_container_goes_to_every_other(folder, tmp_path, source):
    for target in [*WRITTEN, "a.tif", "a.ome.zarr", "a.zarr", "a.npy"]:
        out = convert(folder / source, tmp_path / target)
        np.testing.assert_array_equal(read(out), VOLUME)
        assert read_record(at(out)) == RECORD


@pytest.mark.parametrize("name", [*WRITTEN, "a.cdf"])
def test_threads_read_at_once_from_a_small_reference(folder, name):
    raster = only(folder / name).pixels
    assert len(pickle.dumps(raster)) < 1000
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(assert_windows_match, [raster] * 4, [VOLUME] * 4))


@pytest.mark.parametrize("name", [*FILES, "a.cdf"])
def test_a_truncated_or_vanished_file_is_an_error(folder, tmp_path, name):
    path = tmp_path / name
    path.write_bytes((folder / name).read_bytes())
    image = only(path)
    for share in (0.9, 0.01, 0):
        truncate(path, share)
        with pytest.raises(OSError, match=f"{name} is truncated or corrupt"):
            read(path)
    path.unlink()
    with pytest.raises(OSError, match=name):
        pixels(image)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.mrc", "a.nii", "a.cdf"])
def test_no_header_is_taken_for_a_bug_of_ours(folder, tmp_path, name):
    data, refused = (folder / name).read_bytes(), 0
    for start in range(0, 128, 2):
        (tmp_path / name).write_bytes(data[:start] + b"\xff\x7f" + data[start + 2 :])
        try:
            assert read(tmp_path / name).size <= len(data)
        except (RefusalError, OSError):
            refused += 1
    assert refused >= 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.h5", "a.nc", "a.map.gz", "a.nii", "a.slices", "a.cdf"])
def test_an_object_store_is_read_and_written(folder, bucket, name):
    target = bucket / name
    if name == "a.cdf":
        target.write_bytes((folder / name).read_bytes())
    else:
        convert(folder / "two.npy", target)
        assert read_record(target) == RECORD
    np.testing.assert_array_equal(read(target)[:2], VOLUME[:2])


@pytest.mark.parametrize("name", ["a.h5", "a.nii.gz", "a.slices"])
def test_a_job_resumes_and_decodes_a_stream_once(folder, tmp_path, monkeypatch, name):
    advance, decoded = gzip_stream._Cursor.advance, []

    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def count(cursor, *arguments):
        decoded.append(advance(cursor, *arguments))
        return decoded[-1]

    options = {"sigma": 20, "workers": 1}
    mgtiles.denoise_file(folder / name, tmp_path / "whole" / name, **options)
    monkeypatch.setattr(gzip_stream._Cursor, "advance", count)
    monkeypatch.setattr("mgtiles.jobs.files.SMALL_JOB_PIXELS", 0)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(TileTask, "__call__", fail)
        mgtiles.denoise_file(folder / name, tmp_path / name, **options)
    mgtiles.denoise_file(folder / name, tmp_path / name, resume=True, **options)
    assert sum(map(len, decoded)) < 1.5 * VOLUME.nbytes
    np.testing.assert_array_equal(read(tmp_path / name), read(tmp_path / "whole" / name))


@pytest.mark.parametrize("name", ["a.h5", "a.nc"])
@pytest.mark.parametrize("room", [100, 5000, 20_000])
def test_a_full_disk_is_an_error_that_leaves_hdf5_no_open_file(
    folder, tmp_path, monkeypatch, name, room
):
    class Disk(io.BytesIO):
        def write(self, data):
            if self.tell() + len(data) > room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    monkeypatch.setattr(type(at(tmp_path)), "writing", lambda _: Disk())
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    with pytest.raises(OSError, match="No space"):
        convert(folder / name, tmp_path / name)
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) <= before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.slices", "a.cdf"])
def test_worker_processes(folder, tmp_path, client, name):
    mgtiles.denoise_file(folder / name, tmp_path / name, sigma=20, client=client)
    expected = mgtiles.denoise(VOLUME, sigma=20).astype(int)
    np.testing.assert_allclose(read(tmp_path / name), expected, atol=1)
