import os
import stat

import pytest
import zarr

import mgtiles
from mgtiles.io import publish
from tests.io.helpers import at, run
from tests.io.stores import ome_image


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.zip"])
def test_all_of_an_output_is_on_the_disk_before_it_gets_its_name(tmp_path, monkeypatch, name):
    ome_image(zarr.create_group(tmp_path / "in.zarr"), labels=True)
    target, fsync, synced = tmp_path / "new/folder" / name, os.fsync, {}

    def contents(file):
        """A folder's names or a file's size, for a path or a descriptor."""
        status = os.stat(file)  # noqa: PTH116
        is_folder = stat.S_ISDIR(status.st_mode)
        return set(os.listdir(file)) if is_folder else status.st_size  # noqa: PTH208

    def recording(descriptor):
        fsync(descriptor)
        synced[os.fstat(descriptor).st_ino] = contents(descriptor), target.exists()

    monkeypatch.setattr(os, "fsync", recording)
    mgtiles.denoise_file(tmp_path / "in.zarr", target, sigma=20, workers=1)
    for path in (target, *target.rglob("*")):
        assert synced[path.stat().st_ino] == (contents(path), False), path
    for path in (target, *target.parents[:2]):
        assert path.name in synced[path.parent.stat().st_ino][0]


@pytest.mark.parametrize("place", ["disk", "s3"])
@pytest.mark.parametrize("old", [[], ["a1.tif", "a7.tif"]])
def test_a_folder_of_slices_replaces_the_old_one(request, tmp_path, place, old):
    folder = at(tmp_path) if place == "disk" else request.getfixturevalue("bucket")
    staged, target, names = folder / "work/output/out", folder / "out", ["a1.tif", "a2.tif"]
    (tmp_path / "out").mkdir()
    target.write_many((name, b"old") for name in old)
    staged.write_many((name, b"new") for name in names)
    for task_set in publish(staged, target, folder / "work/replaced"):
        assert not target.children()  # old slices never lie among new ones
        run([task_set])
    (staged / names[1]).remove()  # the clean-up was killed
    run(publish(staged, target, folder / "work/replaced"))
    assert {n: (target / n).read_bytes() for n in target.children()} == dict.fromkeys(names, b"new")
