import itertools
import logging
import traceback
from contextlib import suppress

import numpy as np
import pytest
import tifffile
import zarr

from mgtiles.io import (
    check_target,
    fingerprint,
    is_store,
    open_source,
    parse_location,
    publish,
    read_record,
)
from mgtiles.io.storage.remote import RemotePath
from tests.io.helpers import (
    RECORD,
    assert_windows_match,
    at,
    build,
    convert,
    noise,
    only,
    read,
    run,
    shipped,
)
from tests.io.stores import dataset, ome_plate


def test_an_object_store_behaves_like_a_folder(bucket):
    folder = shipped(bucket / "a [1]")
    assert (folder.exists(), folder.children(), folder.free_bytes()) == (False, [], None)
    (folder / "b/claim").create_exclusive(b"mine")
    (bucket / "a [1]x").write_bytes(b"")
    with pytest.raises(FileExistsError):
        (folder / "b/claim").create_exclusive(b"yours")
    assert (folder.exists(), folder.children(), (folder / "b/claim").children()) == (
        True,
        ["b"],
        [],
    )
    assert (folder / "b/claim").read_bytes(-3) == b"ine"
    folder.remove()
    assert bucket.children() == ["a [1]x"]
    with pytest.raises(FileNotFoundError):
        (folder / "b/claim").read_bytes()


@pytest.mark.parametrize("name", ["a.zarr", "a.zip", "a.tif", "a.png", "a.npy"])
def test_every_format_goes_to_s3_and_back(bucket, tmp_path, name):
    data = noise((400, 410))
    np.save(tmp_path / "in.npy", data)
    layout = {"chunks": 128, "shards": 256} if name == "a.zarr" else {}
    out = convert(tmp_path / "in.npy", bucket / name, **layout)
    assert bucket.children() == [name]
    assert read_record(out) == RECORD
    assert_windows_match(only(out).pixels, data)
    with pytest.raises(FileExistsError):
        check_target(at(tmp_path / "in.npy"), out, overwrite=False)


def test_the_guards_and_the_fingerprint_hold_on_s3(bucket, tmp_path):
    np.save(tmp_path / "in.npy", noise((9, 9)))
    source = convert(tmp_path / "in.npy", bucket / "in.zarr")
    (bucket / "papers.zarr/thesis.tex").write_bytes(b"x")
    for name, message in {"in.zarr/a": "inside", "papers.zarr": "not a Zarr store"}.items():
        with pytest.raises((ValueError, OSError), match=message):
            check_target(source, bucket / name, overwrite=True)
    before = fingerprint(open_source(source))
    (source / "c/0/0").write_bytes((source / "c/0/0").read_bytes()[::-1])
    assert fingerprint(open_source(source)) != before


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_store_on_s3_opens_whole_or_not_at_all_wherever_publishing_stops(
    bucket, tmp_path, monkeypatch, version
):
    old, new = noise((8, 24)), noise((8, 24), seed=1)
    new[:, :8] = 0  # a chunk that only the old output has
    for name, data in {"old": old, "new": new}.items():
        zarr.create_array(tmp_path / name, data=data, chunks=(8, 8), zarr_format=version)

    def dying(method):
        def call(*arguments, **options):
            if next(steps_left) <= 0:
                raise Killed
            return method(*arguments, **options)

        return call

    for steps in itertools.count():
        target = bucket / f"{steps}/out.zarr"
        target.write_many(
            (name, (tmp_path / "old" / name).read_bytes())
            for name in at(tmp_path / "old").descendants()
        )
        staged = build(open_source(at(tmp_path / "new")), target)
        places, steps_left = (
            (staged, target, staged.parent / "replaced"),
            itertools.count(steps, -1),
        )
        with monkeypatch.context() as patch, suppress(Killed):
            for name in ("write_many", "copy_to"):
                patch.setattr(RemotePath, name, dying(getattr(RemotePath, name)))
            run(publish(*places))
            break
        if is_store(target):
            np.testing.assert_array_equal(read(target), new if read_record(target) else old)
        run(publish(*places))
        np.testing.assert_array_equal(read(target), new)
    assert steps > 5
    (staged / ("c/0/1" if version == 3 else "0.1")).remove()  # the clean-up was killed
    run(publish(*places))
    np.testing.assert_array_equal(read(target), new)


@pytest.mark.parametrize("query", ["", "?whole=1"])
def test_files_and_shards_are_read_from_a_web_server(web, tmp_path, query):
    data = noise((400, 410))
    zarr.create_array(tmp_path / "a b.zarr", data=data, chunks=(128, 128), shards=(256, 256))
    tifffile.imwrite(tmp_path / "tiles.tif", data, tile=(256, 256))
    tifffile.imwrite(tmp_path / "strip.tif", data)
    for name in ("a%20b.zarr/", "tiles.tif", "strip.tif"):
        assert_windows_match(only(f"http://{web.host}/{name}{query}").pixels, data)
    with pytest.raises(FileNotFoundError, match=r"gone\.zarr"):
        only(f"http://{web.host}/gone.zarr")
    with pytest.raises(ValueError, match="read-only"):
        check_target(at(tmp_path / "tiles.tif"), at(f"http://{web.host}/a.zarr"), overwrite=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("write", [ome_plate, dataset])
def test_a_hierarchy_is_found_without_listing(web, tmp_path, write):
    write(tmp_path / "in.zarr", 3)
    remote = convert(f"http://{web.host}/in.zarr", tmp_path / "remote.zarr")
    local = convert(tmp_path / "in.zarr", tmp_path / "local.zarr")
    assert at(remote).descendants() == at(local).descendants()


def test_credentials_reach_the_server_and_nothing_else(web, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    np.save(tmp_path / "a.npy", noise((9, 9)))
    good, bad = (
        parse_location(f"http://me:hunter/2@{web.host}/a.npy?token={token}")
        for token in ("s%2Bcret", "expired-cret")
    )
    np.testing.assert_array_equal(read(good), noise((9, 9)))
    assert set(web.requests) == {("/a.npy?token=s%2Bcret", "Basic bWU6aHVudGVyLzI=")}
    with pytest.raises(OSError, match=r"a\.npy.*403") as failure:
        read(bad)
    shown = caplog.text + repr(open_source(good)) + repr(fingerprint(open_source(good)))
    shown += "".join(traceback.format_exception(failure.value, limit=0))
    assert "hunter" not in shown
    assert "cret" not in shown


def test_options_are_kept_out_of_text_and_errors(bucket):
    assert "made-up" not in f"{bucket} {bucket!r}"
    wrong = parse_location(str(bucket), {"s3": {**bucket.options, "config_kwargs": "made-up-too"}})
    with pytest.raises(OSError, match=bucket.name) as failure:
        wrong.exists()
    assert "made-up" not in "".join(traceback.format_exception(failure.value, limit=0))


@pytest.mark.parametrize(
    "url", ["s3://id:hunter2@b/a", "gs://b/a?key=hunter2", "ftp://me:hunter2@b"]
)
def test_a_url_that_cannot_be_used_is_refused_without_quoting_it(url):
    with pytest.raises(ValueError, match="URL") as failure:
        parse_location(url)
    assert "hunter2" not in str(failure.value)
