"""Servers that fail for a moment, cut their replies, or fall silent."""

import numpy as np
import pytest
import tifffile
import zarr

from mgtiles.arrays.boxes import whole
from mgtiles.errors import DamagedFileError
from mgtiles.io import fingerprint, open_source
from mgtiles.io.damage import UnreachableError
from mgtiles.io.storage import remote, retry
from tests.io.helpers import at, convert, noise, only, read, shipped, truncate
from tests.io.stores import ome_image

DATA = noise((400, 400))


@pytest.fixture
def url(web, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=DATA, chunks=(200, 200))
    return f"http://{web.host}/a.zarr"


def test_a_passing_503_leaves_the_fingerprint_as_it_is(web, url):
    before = fingerprint(open_source(at(url)))
    web.faults["a.zarr/c/0/1"] = [503] * 4
    assert fingerprint(open_source(at(url))) == before
    assert not web.faults["a.zarr/c/0/1"]


def test_a_server_that_stays_down_is_not_a_missing_file(web, url, monkeypatch):
    monkeypatch.setattr(retry, "PATIENCE_SECONDS", 0.2)
    source = open_source(at(url))
    web.faults["a.zarr/c/0/1"] = [503] * 100
    with pytest.raises(UnreachableError, match=r"c/0/1: 503"):
        fingerprint(source)


@pytest.mark.parametrize("fault", ["empty", "short", "silent", 500])
@pytest.mark.parametrize("name", ["a.zarr/c/1/0", "a.zarr/zarr.json"])
def test_a_bad_reply_is_asked_for_again(web, url, monkeypatch, name, fault):
    monkeypatch.setattr(remote, "SILENCE_SECONDS", 0.1)
    web.faults[name] = [fault] * 2
    np.testing.assert_array_equal(read(url), DATA)
    assert not web.faults[name]


@pytest.mark.parametrize("fault", ["empty", "short"])
def test_a_cut_range_is_asked_for_again(web, tmp_path, fault):
    tifffile.imwrite(tmp_path / "a.tif", DATA, tile=(256, 256), compression="zlib")
    web.faults["a.tif"] = [fault] * 2
    raster = only(f"http://{web.host}/a.tif").pixels
    web.faults["a.tif"] = [fault] * 2
    np.testing.assert_array_equal(raster.read(whole(DATA.shape)), DATA)


def test_a_cut_reply_is_not_copied_into_the_output(web, tmp_path):
    ome_image(before := zarr.create_group(tmp_path / "in.zarr"), labels=True)
    web.faults["in.zarr/labels/cells/0/c/0/0/0"] = ["short"]
    after = zarr.open(convert(f"http://{web.host}/in.zarr", tmp_path / "out.zarr"))
    np.testing.assert_array_equal(after["labels/cells/0"][...], before["labels/cells/0"][...])


def test_a_chunk_that_is_cut_on_the_server_is_damage(url, tmp_path):
    truncate(tmp_path / "a.zarr/c/1/1")
    with pytest.raises(DamagedFileError, match="c/1/1"):
        read(url)


def test_a_store_that_falls_silent_is_asked_again(bucket, relay, monkeypatch):
    monkeypatch.setattr(remote, "SILENCE_SECONDS", 0.5)
    (bucket / "a").write_bytes(b"data")
    relay.faults["GET"] = "silent"
    assert (relay.bucket / "a").read_bytes() == b"data"
    assert not relay.faults


def test_a_new_worker_waits_for_a_server_that_the_client_has_reached(web, url, monkeypatch):
    raster = only(url).pixels
    monkeypatch.setattr(retry, "_failing_since", {})
    monkeypatch.setattr(retry, "FIRST_CONTACT_SECONDS", 0)
    web.faults["a.zarr/c/0/0"] = [503] * 2
    np.testing.assert_array_equal(shipped(raster).read(whole((9, 9))), DATA[:9, :9])


def test_a_server_that_ignores_ranges_sends_a_file_once_when_it_is_opened(web, tmp_path):
    (tmp_path / "a").write_bytes(data := np.tile(DATA, 4).tobytes())
    with at(f"http://{web.host}/a?whole").open() as file:
        for start in (900_000, 10, 500_000):
            file.seek(start)
            assert file.read(9) == data[start : start + 9]
    assert len(web.requests) == 1


def test_a_claim_whose_reply_was_lost_is_still_ours(relay):
    relay.faults["PUT"] = "lost"
    (relay.bucket / "claim").create_exclusive(b"mine")
    assert relay.requests.count("PUT") == 2
    with pytest.raises(FileExistsError):
        (relay.bucket / "claim").create_exclusive(b"yours")


def test_a_claim_that_another_made_first_is_not_ours(bucket, monkeypatch):
    (bucket / "claim").create_exclusive(b"theirs")
    monkeypatch.setattr(remote.RemotePath, "exists", lambda _: False)  # they came just after
    with pytest.raises(FileExistsError):
        (bucket / "claim").create_exclusive(b"mine")


def test_a_chunk_on_s3_takes_one_request(bucket, relay, tmp_path, url):
    names = at(tmp_path).descendants()
    bucket.write_many((name, (tmp_path / name).read_bytes()) for name in names)
    raster = only(relay.bucket / "a.zarr").pixels
    relay.requests.clear()
    np.testing.assert_array_equal(raster.read(whole(DATA.shape)), DATA)
    assert relay.requests == ["GET"] * 4
