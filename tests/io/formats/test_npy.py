import numpy as np
import pytest

from mgtiles.errors import DamagedFileError
from mgtiles.io.formats import npy
from tests.io.helpers import assert_windows_match, convert, noise, only, truncate


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [">u2", "<f4"])
def test_any_order_is_read_and_written_in_pieces(tmp_path, monkeypatch, order, dtype):
    data = np.asarray(noise((2, 520, 1030), dtype), order=order)
    np.save(tmp_path / "in.npy", data)
    assert_windows_match(only(tmp_path / "in.npy").pixels, data)
    monkeypatch.setattr(npy, "_WRITTEN_AT_ONCE", 1)
    out = convert(tmp_path / "in.npy", tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(out, mmap_mode="r"), data, strict=True)


def test_a_file_larger_than_memory_is_mapped(tmp_path):
    np.lib.format.open_memmap(tmp_path / "in.npy", "w+", "u2", (300_000, 300_000))[-1, -1] = 5
    raster = only(tmp_path / "in.npy").pixels
    assert raster.chunks == (1, 1)
    assert raster.read((slice(299_990, 300_000),) * 2).sum() == 5


def test_a_truncated_file_is_named(tmp_path):
    np.save(tmp_path / "in.npy", noise((50, 50)))
    truncate(tmp_path / "in.npy")
    with pytest.raises(DamagedFileError, match=r"in\.npy"):
        only(tmp_path / "in.npy")


def test_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "in.npy", np.array([[{}, {}]]))
    with pytest.raises(ValueError, match="Python objects"):
        only(tmp_path / "in.npy")
