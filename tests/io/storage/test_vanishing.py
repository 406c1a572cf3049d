"""An array that has gone must never be read as fill, nor be made anew by a write."""

import itertools
import shutil

import numpy as np
import pytest
import zarr

import mgtiles
from mgtiles.arrays.boxes import whole
from mgtiles.io import open_source, plan_target, publish, scratch_array
from mgtiles.io.damage import UnreachableError
from mgtiles.io.storage import local
from mgtiles.io.storage.zip import _contents
from tests.io.helpers import RECORD, at, convert, noise, only, run, shipped, zipped
from tests.io.stores import ome_image

DATA = noise((32, 32))
DATA[:16] = 0  # chunks and shards that are left out
ALL = whole(DATA.shape)


def store(path, **options):
    zarr.create_array(path, data=DATA, chunks=(8, 8), **options)
    return path


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    return at(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}, {"shards": (16, 16)}])
def test_a_source_that_is_gone_is_not_read_as_fill(tmp_path, folder, options):
    source, files = folder / "in.zarr", at(store(tmp_path / "a", **options))
    source.write_many((name, (files / name).read_bytes()) for name in files.descendants())
    raster = shipped(only(source).pixels)
    np.testing.assert_array_equal(raster.read(ALL), DATA)
    source.remove()
    with pytest.raises(UnreachableError, match=r"in\.zarr has disappeared"):
        raster.read(ALL)


def test_a_source_that_leaves_a_web_server_is_not_read_as_fill(tmp_path, web):
    store(tmp_path / "in.zarr")
    raster = only(f"http://{web.host}/in.zarr").pixels
    web.faults["in.zarr/c/3/3"] = [404]  # as from a server that is still starting
    np.testing.assert_array_equal(raster.read(ALL), DATA)
    shutil.rmtree(tmp_path / "in.zarr")
    with pytest.raises(UnreachableError, match="has disappeared"):
        raster.read(ALL)


def test_a_source_that_is_away_for_one_read_is_read_rightly(tmp_path, monkeypatch):
    raster, read, calls = only(store(tmp_path / "a")).pixels, local._read, itertools.count()
    monkeypatch.setattr(local, "_read", lambda *span: read(*span) if next(calls) else None)
    np.testing.assert_array_equal(raster.read((slice(16, 32), slice(0, 32))), DATA[16:])


def test_a_worker_does_not_read_another_zip_file_under_the_same_name(tmp_path):
    raster = only(zipped(tmp_path / "a", root_dir=store(tmp_path / "a"))).pixels
    shutil.rmtree(tmp_path / "a/c")
    zipped(tmp_path / "a", root_dir=tmp_path / "a")
    _contents.cache_clear()  # as in a worker that has just joined
    with pytest.raises(UnreachableError, match=r"a\.zip"):
        raster.read(ALL)


def test_labels_that_are_gone_are_not_copied_as_empty(tmp_path):
    ome_image(zarr.create_group(tmp_path / "in.zarr"), labels=True)

    def remove_labels(values):
        shutil.rmtree(tmp_path / "in.zarr/labels", ignore_errors=True)
        return values

    with pytest.raises(UnreachableError, match="labels/cells"):
        convert(tmp_path / "in.zarr", tmp_path / "out.zarr", change=remove_labels)


@pytest.mark.parametrize("unit", [(8, 8), (1024, 8)])
def test_lost_scratch_is_never_zeros(folder, unit):
    data, place = np.zeros((1024, 8), "f4")[: 2 * unit[0]], folder / "state"
    state = scratch_array(place, data.shape, "f4", unit)
    state.write(whole(data.shape), data)
    np.testing.assert_array_equal(state.read(whole(data.shape)), data)
    place.remove()
    with pytest.raises(UnreachableError, match="has disappeared"):
        state.write(whole(data.shape), data)
    assert not place.exists()
    with pytest.raises(UnreachableError, match="c/0/0 has been deleted"):
        scratch_array(place, data.shape, "f4", unit).read(whole(data.shape))


@pytest.mark.parametrize("lost", ["output", "output/out.zarr"])
def test_an_output_that_is_gone_is_not_begun_again(tmp_path, folder, lost):
    staged, source = folder / "work/output/out.zarr", open_source(at(store(tmp_path / "a")))
    plan = plan_target(source, folder / "out.zarr", dtypes=["u2"], axes=["YX"])
    output = plan.output(0, staged, None)
    output.write(ALL, DATA)
    (folder / "work" / lost).remove()
    with pytest.raises(UnreachableError, match="has disappeared"):
        output.write(ALL, DATA)
    with pytest.raises(UnreachableError, match="the output so far"):
        plan.output(0, staged, None)
    with pytest.raises(UnreachableError, match="the output so far"):
        run(plan.finish(staged, None, RECORD))
    assert not staged.exists()


def test_a_write_that_was_paused_until_after_publishing_leaves_nothing(tmp_path):
    staged, target = at(tmp_path / "work/output/out.zarr"), at(tmp_path / "out.zarr")
    (staged / "zarr.json").write_bytes(b"{}")

    def chunks():
        run(publish(staged, target, at(tmp_path / "replaced")))
        at(tmp_path / "work").remove()
        yield "c/0/0", b"late"

    with pytest.raises(UnreachableError):
        staged.write_many(chunks(), staged.parent, witness="zarr.json")
    assert at(tmp_path).descendants() == ["out.zarr/zarr.json"]
    assert at(tmp_path).children() == ["out.zarr"]


def test_a_job_whose_source_was_away_fails_and_then_resumes(tmp_path):
    data, source, target = noise((256, 256)), tmp_path / "in.zarr", tmp_path / "out.zarr"
    zarr.create_array(source, data=data, chunks=(64, 64))
    options = {"sigma": 20, "tile": 64, "workers": 1}

    def move_away(_):
        if source.exists() and list(tmp_path.glob("*partial/*/output/out.zarr/c/*/*")):
            source.rename(tmp_path / "away")

    with pytest.raises(OSError, match="has disappeared"):
        mgtiles.denoise_file(source, target, progress=move_away, **options)
    (tmp_path / "away").rename(source)
    mgtiles.denoise_file(source, target, resume=True, **options)
    mgtiles.denoise_file(source, tmp_path / "calm.zarr", **options)
    np.testing.assert_array_equal(zarr.open(target)[...], zarr.open(tmp_path / "calm.zarr")[...])
