"""`mgtiles ct` and `mgtiles mri`, store to store."""

import errno
import json

import numpy as np
import pytest
import tifffile
from PIL import Image

import mgtiles
from mgtiles.reconstruction.operation import _SliceTask
from tests.images import load, save
from tests.reconstruction import cases
from tests.reconstruction.phantoms import psnr, shepp_logan, with_smooth_phase

PHANTOM = shepp_logan(40)
ANGLES = np.linspace(0, 170, 24) + 2.5
ROWS = np.stack([cases.own_radon(PHANTOM * row, ANGLES) for row in (1, 0.5, 0.8)], axis=1)
SINOGRAMS = cases.add_noise(ROWS, 0.002).astype(np.float32)
MASK = mgtiles.radial_mask((40, 40), 0.5)
KSPACE = np.stack([cases.measure_kspace(with_smooth_phase(PHANTOM), MASK, 0.01, n) for n in (0, 1)])
CT = "ct sinogram.zarr out.zarr --angles angles.txt"


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("sinogram.zarr", SINOGRAMS, (1, 3, 40))  # a chunk for each view, as scanners write
    lines = ["Winkel", *(f"{angle:.6f}".replace(".", ",") for angle in ANGLES)]
    (tmp_path / "angles.txt").write_text("\r\n".join(lines), encoding="utf-16")
    np.save("kspace.npy", KSPACE)
    Image.fromarray(MASK).save("mask.png")


def test_a_stack_of_sinograms(run):
    code, out, _ = run(f"{CT} --json")
    assert (code, json.loads(out)["converged"]) == (0, True)
    assert psnr(load("out.zarr")[0], PHANTOM) > 30
    np.testing.assert_allclose(
        load("out.zarr"), mgtiles.reconstruct_ct(SINOGRAMS, ANGLES), atol=1e-3
    )
    assert run(CT)[0] == 2
    assert run(f"{CT} --overwrite --center 19.5 --no-nonnegative")[0] == 0
    assert load("out.zarr").min() < 0


def test_a_stopped_stack_redoes_only_unfinished_slices(run, monkeypatch, client):
    solve, solved = _SliceTask.__call__, []

    def full_disk_at_the_last(task, index):
        solved.append(index)
        if index == 2 and solved.count(2) == 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return solve(task, index)

    with monkeypatch.context() as patch:
        patch.setattr(_SliceTask, "__call__", full_disk_at_the_last)
        code, _, errors = run(f"{CT} --chunks 1,40,40")
        assert code == 1
        assert errors.strip().endswith("--resume")
        assert (
            "center was 20.0 and is now 19.0"
            in run(f"{CT} --chunks 1,40,40 --resume --center 19")[2]
        )
        assert run(f"{CT} --chunks 1,40,40 --resume")[0] == 0
    assert sorted(solved) == [0, 1, 2, 2]
    assert run(f"{CT.replace('out', 'whole')} --scheduler {client.scheduler.address}")[0] == 0
    np.testing.assert_array_equal(load("out.zarr"), load("whole.zarr"))


def test_kspace_gives_magnitudes_unless_asked(run):
    expected = mgtiles.reconstruct_mri(KSPACE, MASK)
    assert run("mri kspace.npy out.tif --mask mask.png")[0] == 0
    np.testing.assert_allclose(tifffile.imread("out.tif"), abs(expected), atol=1e-6)
    assert run("mri kspace.npy out.zarr --complex")[0] == 0
    np.testing.assert_allclose(load("out.zarr"), expected, atol=1e-6)


def test_a_mask_may_be_saved_in_colour(run):
    Image.fromarray(MASK).convert("RGBA").save("mask.png")
    assert run("mri kspace.npy out.zarr --mask mask.png --complex")[0] == 0
    np.testing.assert_allclose(load("out.zarr"), mgtiles.reconstruct_mri(KSPACE, MASK), atol=1e-6)


@pytest.mark.parametrize(
    ("line", "angles", "message"),
    [
        (CT, np.deg2rad(ANGLES), "radians"),
        (CT, ANGLES[:-1], "23, does not match the 24 views"),
        (CT, np.arange(40) * 4.5, "looks transposed"),
        (CT.replace("angles.txt", "absent.txt"), ANGLES, "absent.txt"),
        ("mri sinogram.zarr out.zarr", ANGLES, "k-space"),
        ("mri kspace.npy mask.png --mask mask.png --overwrite", ANGLES, "is the source"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(line, angles, message, run, tmp_path):
    np.savetxt("angles.txt", angles)
    before = set(tmp_path.iterdir())
    code, _, errors = run(line)
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors
    assert set(tmp_path.iterdir()) == before


def test_a_dask_stack_gives_a_dask_stack(client):
    import dask.array as da

    images = mgtiles.reconstruct_ct(da.from_array(SINOGRAMS, (8, 1, 40)), ANGLES, client=client)
    assert isinstance(images, da.Array)
    np.testing.assert_array_equal(images.compute(), mgtiles.reconstruct_ct(SINOGRAMS, ANGLES))
