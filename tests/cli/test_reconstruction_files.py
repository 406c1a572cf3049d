"""`mgtiles ct` and `mgtiles mri` on files as instruments write them."""

import errno
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr

import mgtiles
from mgtiles.reconstruction.operation import _SliceTask
from tests.reconstruction import instruments
from tests.reconstruction.cases import even_angles
from tests.reconstruction.instruments import write_cfl, write_data_exchange, write_nxtomo
from tests.reconstruction.phantoms import psnr, shepp_logan

SCAN = instruments.raw_scan(even_angles(24) + 5, 14.4, bins=32, rows=3)
MAPS = instruments.ring_of_coils(4, 32)
MASK = mgtiles.radial_mask((32, 32), 0.6)
KSPACE = instruments.coil_kspace(shepp_logan(32), MAPS, MASK, 0.01)[:, :, 2:]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def slices():
    return mgtiles.reconstruct_ct(SCAN.counts, SCAN.angles, flats=SCAN.flats, darks=SCAN.darks)


def write_frames(pattern, frames):
    Path(pattern).parent.mkdir(exist_ok=True)
    for number, frame in enumerate(frames):
        tifffile.imwrite(pattern.format(number), frame)


def write_arrays():
    for name in ("counts", "flats", "darks", "angles"):
        np.save(name, getattr(SCAN, name))
    return "ct counts.npy out.zarr --flats flats.npy --darks darks.npy --angles angles.npy"


def report_of(run, line):
    code, out, errors = run(f"{line} --json")
    assert (code, errors) == (0, "")
    return json.loads(out)


@pytest.mark.parametrize("unit", ["degrees", "rad", None])
def test_data_exchange_needs_no_option(unit, run, slices):
    write_data_exchange("scan.h5", SCAN, unit)
    report = report_of(run, "ct scan.h5 out.npy")
    assert report["center"] == pytest.approx(14.4, abs=0.25)
    assert any("radians" in note for note in report["notes"]) == (unit is None)
    np.testing.assert_allclose(np.load("out.npy"), slices, atol=1e-5)


def test_data_exchange_stored_as_sinograms(run, slices):
    write_data_exchange("scan.h5", SCAN)
    with h5py.File("scan.h5", "a") as file:
        for name in ("data", "data_white", "data_dark"):
            file[f"exchange/{name}"] = file["exchange"].pop(name)[:].transpose(1, 0, 2)
            file[f"exchange/{name}"].attrs["axes"] = "y:theta:x"
    report_of(run, "ct scan.h5 out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), slices)


def test_nxtomo_follows_interleaved_flats_and_keeps_the_pixel_size(run, slices):
    keys = np.array([2] * 4 + [1] * 3 + [0] * 12 + [1] * 2 + [3] + [0] * 12 + [1] * 3)
    frames, angles = np.zeros((len(keys), 3, 32)), np.zeros(len(keys))
    frames[keys == 0], frames[keys == 1], frames[keys == 2] = SCAN.counts, SCAN.flats, SCAN.darks
    angles[keys == 0] = SCAN.angles
    # The beam wanders across the detector, which no mean of the flats makes up for.
    drift = 1 + np.linspace(-0.4, 0.4, len(keys))[:, None, None] * np.linspace(-1, 1, 32)
    write_nxtomo("scan.nx", (frames - 100) * drift + 100, keys, angles)
    report_of(run, "ct scan.nx out.ome.zarr")
    group = zarr.open_group("out.ome.zarr")
    assert psnr(group["0"][:] / slices.max(), slices / slices.max()) > 42
    level = group.attrs.get("ome", group.attrs)["multiscales"][0]["datasets"][0]
    assert level["coordinateTransformations"][0]["scale"] == pytest.approx([6.5] * 3)
    Path("scan.frames.h5").unlink()
    assert "scan.frames.h5, which is missing" in run("ct scan.nx again.npy")[2]


def test_one_of_several_nxtomo_entries(run, slices):
    frames = np.concatenate([SCAN.flats, SCAN.darks, SCAN.counts])
    keys, angles = np.repeat([1, 2, 0], [8, 4, 24]), np.r_[np.zeros(12), SCAN.angles]
    write_nxtomo("scan.nx", frames, keys, 0 * angles, "first")
    write_nxtomo("scan.nx", frames, keys, angles, "second/tomo_entry")
    assert "several scans (first, second/tomo_entry)" in run("ct scan.nx out.npy")[2]
    report_of(run, "ct scan.nx out.npy --variable second")
    np.testing.assert_array_equal(np.load("out.npy"), slices)


@pytest.mark.parametrize(
    ("flats", "darks", "options"),
    [
        ("ob/{}.tif", "di/{}.tif", "--flats ob --darks di"),
        ("scan/ob_{}.tif", "scan/di_{}.tif", "--flats scan/ob_*.tif --darks scan/di_*.tif"),
        ("scan/flat_{}.tif", "scan/dark_{}.tif", ""),
    ],
)
def test_a_folder_of_projections_with_angles_beside_names(flats, darks, options, run, slices):
    write_frames("scan/p_{}.tif", SCAN.counts)
    write_frames(flats, SCAN.flats)
    write_frames(darks, SCAN.darks)
    lines = sorted(f"p_{number}.tif\t{angle}\n" for number, angle in enumerate(SCAN.angles))
    Path("angles.txt").write_text("".join(lines))  # p_10 comes before p_2
    report_of(run, f"ct scan out.npy --angles angles.txt {options}")
    np.testing.assert_array_equal(np.load("out.npy"), slices)


def test_select_takes_views_and_rows_with_what_goes_with_them(run):
    write_data_exchange("scan.h5", SCAN)
    report_of(run, "ct scan.h5 out.npy --select ::2,1")
    raw = {"flats": SCAN.flats[:, 1], "darks": SCAN.darks[:, 1]}
    expected = mgtiles.reconstruct_ct(SCAN.counts[::2, 1], SCAN.angles[::2], **raw)
    np.testing.assert_array_equal(np.load("out.npy")[0], expected)


def test_a_dry_run_says_what_it_understood_and_writes_nothing(run, tmp_path):
    write_data_exchange("scan.h5", SCAN)
    found = report_of(run, "ct scan.h5 out.zarr --dry-run --select view=::2")
    assert (found["data_shape"], found["flats"], found["darks"]) == ([12, 3, 32], 8, 4)
    assert (found["shape"], found["output_bytes"]) == ([3, 32, 32], 3 * 32 * 32 * 4)
    assert found["center"] == pytest.approx(14.4, abs=0.25)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]


def test_a_stopped_scan_resumes_only_with_what_it_began_with(run, monkeypatch, client, slices):
    line, solve = f"{write_arrays()} --chunks 1,32,32", _SliceTask.__call__

    def full_disk_at_the_last(task, index):
        if index == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return solve(task, index)

    with monkeypatch.context() as patch:
        patch.setattr(_SliceTask, "__call__", full_disk_at_the_last)
        assert run(line)[0] == 1
    np.save("other.npy", SCAN.flats + 1)
    for changed, name in [
        (line.replace("flats.npy", "other.npy"), "flats was"),
        (line.replace("darks.npy", "100"), "darks was"),
        (f"{line} --no-suppress-rings", "suppress_rings was"),
        (f"{line} --select 0:23", "select was"),
        (f"{line} --center 14.4", "center was"),
    ]:
        code, _, errors = run(f"{changed} --resume")
        assert (code, name in errors) == (2, True)
    report = report_of(run, f"{line} --resume --scheduler {client.scheduler.address}")
    assert report["center"] == pytest.approx(14.4, abs=0.25)
    np.testing.assert_array_equal(zarr.open_array("out.zarr"), slices)


@pytest.mark.parametrize("name", ["flats", "darks", "angles", "maps"])
def test_no_input_is_overwritten(name, run):
    line = write_arrays().replace("out.zarr", f"{name}.npy")
    np.save("kspace", KSPACE), np.save("maps", MAPS[:, :, 2:])
    if name == "maps":
        line = "mri kspace.npy maps.npy --maps maps.npy --coil-axis 0"
    before = Path(f"{name}.npy").read_bytes()
    code, _, errors = run(f"{line} --overwrite")
    assert (code, "is the source" in errors) == (2, True)
    assert Path(f"{name}.npy").read_bytes() == before


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        (lambda k: k.transpose(1, 2, 0)[:, :, None], ""),
        (lambda k: k.transpose(1, 2, 0)[None], "--coil-axis 3"),
        (lambda k: k, "--coil-axis 0"),
    ],
)
def test_barts_kspace_has_its_coils_combined(layout, options, run):
    write_cfl("kspace", layout(KSPACE))
    report_of(run, f"mri kspace.cfl out.npy --complex {options}")
    np.testing.assert_allclose(
        np.load("out.npy"), mgtiles.reconstruct_mri(KSPACE, coil_axis=0), atol=1e-4
    )


def test_barts_slices_maps_and_mask(run):
    maps, kspace = (
        MAPS[:, :, 2:],
        instruments.coil_kspace(shepp_logan(32)[:, 2:], MAPS[:, :, 2:], True, 0.01),
    )
    mask = mgtiles.cartesian_mask((32, 30), 0.6)
    stack = np.stack([2 * kspace, kspace], axis=-1).transpose(1, 2, 0, 3)
    write_cfl("kspace", stack.reshape(1, 32, 30, 4, *[1] * 9, 2))
    write_cfl("maps", np.stack([maps, 0 * maps], axis=-1).transpose(1, 2, 0, 3)[None])
    write_cfl("mask", mask[None, :, :1])
    line = "mri kspace.hdr out.npy --maps maps.cfl --mask mask.cfl --select 1"
    assert "first set" in report_of(run, line)["notes"][0]
    expected = mgtiles.reconstruct_mri(kspace, mask, coil_axis=0, maps=maps)
    np.testing.assert_allclose(np.load("out.npy")[0], abs(expected), atol=1e-4)
    write_cfl("maps", maps.transpose(1, 2, 0)[None])
    assert "maps was" in run(f"{line} --resume")[2]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: write_cfl("k", np.ones((8, 8, 8, 2))), "3-D k-space"),
        (lambda: Path("k.cfl").write_bytes(bytes(80)), "declares 30720 bytes, and it has 80"),
        (lambda: Path("k.hdr").write_text("# Dimensions\nfour"), "k.hdr is truncated or corrupt"),
        (lambda: Path("k.hdr").unlink(), "k.hdr is missing"),
    ],
)
def test_a_cfl_that_cannot_be_used_is_named(spoil, message, run):
    write_cfl("k", KSPACE)
    spoil()
    code, _, errors = run("mri k.cfl out.npy")
    assert code
    assert message in errors


@pytest.mark.slow
def test_the_tooth_and_the_brain(run, samples):
    from algotom.prep.calculation import find_center_vo

    report = report_of(run, f"ct {samples}/raw/tooth.h5 tooth.npy --select row=0")
    with h5py.File(samples / "raw/tooth.h5") as file:
        counts, flats = (file[f"exchange/{name}"][:, 0] for name in ("data", "data_white"))
    sinogram = -np.log(counts / flats.mean(axis=0))
    assert report["center"] == pytest.approx(find_center_vo(sinogram, ncore=1), abs=1)
    assert np.load("tooth.npy").sum() == pytest.approx(sinogram.sum(axis=1).mean(), rel=0.02)
    brain = f"mri {samples}/raw/cartesian_ksp.npy brain.npy --overwrite"
    assert "looks like 8 coils" in run(f"{brain} --max-cycles 1")[1]
    report_of(run, f"{brain} --coil-axis 0")
    assert np.load("brain.npy").shape == (230, 180)
