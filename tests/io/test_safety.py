from pathlib import Path

import pytest
import zarr

from mgtiles.io import check_target, publish, read_record
from tests.io.helpers import at, noise, run


@pytest.fixture
def folder(tmp_path):
    zarr.create_group(tmp_path / "group.zarr").create_array("in", data=noise((8, 8)))
    (tmp_path / "link.zarr").symlink_to(tmp_path / "group.zarr")
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY")
    (tmp_path / "hard.npy").hardlink_to(tmp_path / "a.npy")
    (tmp_path / "view.zarr").mkdir()
    (tmp_path / "view.zarr/c").symlink_to(tmp_path / "group.zarr/in/c")
    (tmp_path / "papers.zarr").mkdir()
    (tmp_path / "papers.zarr/thesis.tex").touch()
    return tmp_path


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("group.zarr/in", "group.zarr/in/", "is the source"),
        ("group.zarr/in", "link.zarr/in", "is the source"),
        ("a.npy", "hard.npy", "is the source"),
        ("group.zarr/in", "group.zarr", "contains the source"),
        ("link.zarr/in", "group.zarr", "contains the source"),
        ("group.zarr", "link.zarr/new/out.zarr", "lies inside the source"),
        ("view.zarr", "group.zarr", "contains a part of the source"),
        ("a.npy", "papers.zarr", "not a Zarr store"),
        ("a.npy", "a.npy/out.zarr", "inside the source"),
        ("group.zarr", "a.npy/out.zarr", "not a folder"),
        ("a.npy", "out.gif", r"end it in one of \.zarr"),
    ],
)
def test_refused_even_with_overwrite(folder, source, target, message):
    with pytest.raises((ValueError, OSError), match=message):
        check_target(at(folder / source), at(f"{folder}/{target}"), overwrite=True)


@pytest.mark.parametrize("target", ["group.zarr", "group.zarr/in"])
def test_an_existing_target_needs_overwrite(folder, target):
    check_target(at(folder / "a.npy"), at(folder / target), overwrite=True)
    with pytest.raises(FileExistsError, match="overwrite"):
        check_target(at(folder / "a.npy"), at(folder / target), overwrite=False)


def test_a_name_that_only_begins_like_the_source_is_apart(folder):
    check_target(at(folder / "group.zarr/in"), at(folder / "group.zarr/in2"), overwrite=False)


@pytest.fixture
def places(tmp_path):
    for name in ("out.zarr", "job/out.zarr"):
        zarr.create_group(tmp_path / name, attributes={"mgtiles": {"from": name}})
    return at(tmp_path / "job/out.zarr"), at(tmp_path / "out.zarr"), at(tmp_path / "job/attic")


@pytest.mark.parametrize("renames_before_the_kill", range(3))
def test_publishing_can_be_taken_up_after_any_step(places, renames_before_the_kill):
    staged, target, replaced = places
    for old, new in [(target, replaced), (staged, target)][:renames_before_the_kill]:
        old.rename(new)
    run(publish(*places))
    assert read_record(target) == {"from": "job/out.zarr"}


def test_a_failed_rename_puts_the_old_output_back(places, monkeypatch):
    replace = Path.replace

    def fail_for_staged(path, other):
        if str(path) == places[0].path:
            raise OSError("no room")
        return replace(path, other)

    monkeypatch.setattr(Path, "replace", fail_for_staged)
    with pytest.raises(OSError, match="no room"):
        run(publish(*places))
    assert read_record(places[1]) == {"from": "out.zarr"}
