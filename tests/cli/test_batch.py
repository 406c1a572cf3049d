"""Many sources in one command."""

import json
import re
import shutil

import numpy as np
import pytest
import tifffile

import mgtiles
from tests.images import load, noisy_counts, photograph, save

IMAGE = noisy_counts(64, 80)
SOURCES = "a.tif b.ome.tif c.v2.npy"


@pytest.fixture(autouse=True)
def _in_a_folder_with_images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE)
    tifffile.imwrite("b.ome.tif", IMAGE)
    np.save("c.v2.npy", IMAGE)


def test_each_source_gets_one_line_with_the_count_and_the_time_left(run):
    code, out, errors = run(f"denoise {SOURCES} clean")
    *lines, last = [line for line in out.splitlines() if not line.startswith("note on ")]
    assert (code, errors, last) == (0, "", "3 done, 0 failed")
    for place, (name, line) in enumerate(zip(SOURCES.split(), lines, strict=True), 1):
        left = r"; [\d.]+ s left" * (place < 3)
        assert re.fullmatch(
            rf"{place} of 3: {name} -> \S+{name}: sigma [\d.]+, [\d.]+ s{left}", line
        )
    assert run(f"denoise {SOURCES} clean --resume")[1].count("already finished") == 3


def test_a_bad_source_does_not_stop_the_rest(run, tmp_path):
    save(tmp_path / "twin" / "a.zarr", IMAGE[:9])
    code, out, errors = run("denoise a.tif nope.zarr twin/a.zarr c.v2.npy clean --format zarr")
    assert (code, errors.count("\n")) == (1, 2)
    assert "4 of 4: c.v2.npy" in out
    assert "2 done, 2 failed\n  nope.zarr: " in out
    assert "is also bound for" in out
    assert load("clean/a.zarr").shape == IMAGE.shape
    code, out, _ = run("denoise a.tif c.v2.npy clean/ --format zarr --resume --json")
    assert (code, sorted(json.loads(out)["done"])) == (0, ["a.tif", "c.v2.npy"])


@pytest.mark.filterwarnings("default")
def test_a_warning_is_said_once_and_then_counted(run):
    for seed in range(5):
        np.save(f"{seed}.npy", np.random.default_rng(seed).poisson(photograph() / 4))
    _, out, errors = run("denoise 0.npy 1.npy 2.npy 3.npy 4.npy a.tif clean")
    assert errors.startswith("mgtiles: warning: 0.npy: ")
    assert (errors.count("\n"), out.count("with a warning")) == (1, 5)
    assert "warning on 0.npy, 1.npy, 2.npy and 2 more: " in out


def test_no_output_replaces_another_source(run):
    np.save("a.npy", IMAGE[::-1])
    code, out, _ = run("denoise a.tif a.npy . --format npy --overwrite")
    assert (code, "which is also a source" in out) == (1, True)
    np.testing.assert_array_equal(np.load("a.npy"), IMAGE[::-1])


@pytest.mark.parametrize("suffix", ["zarr", "ome.tif"])
def test_format_names_the_outputs(suffix, run, tmp_path):
    assert run(f"denoise {SOURCES} clean --format {suffix}")[0] == 0
    outputs = sorted((tmp_path / "clean").iterdir())
    assert [path.name for path in outputs] == [f"{stem}.{suffix}" for stem in ("a", "b", "c.v2")]
    read = load if suffix == "zarr" else tifffile.imread
    np.testing.assert_array_equal(read(outputs[2]), mgtiles.denoise(IMAGE))


def test_one_source_may_go_to_a_folder(run, tmp_path):
    assert run("denoise a.tif clean/")[0] == run("denoise a.tif clean --format .NPY")[0] == 0
    np.testing.assert_array_equal(tifffile.imread("clean/a.tif"), np.load("clean/a.npy"))
    (tmp_path / "scan").mkdir()
    for number in range(2):
        shutil.copy("a.tif", f"scan/z{number}.tif")
    assert run("denoise scan/ slices/")[0] == 0
    assert tifffile.imread("slices/z1.tif").shape == IMAGE.shape


@pytest.mark.parametrize("line", ["a.tif clean/ --format ims", "a.tif out.zarr --format tif"])
def test_a_format_that_does_not_fit_is_refused(line, run):
    code, _, errors = run(f"denoise {line}")
    assert (code, errors.count("\n")) == (2, 1)
    assert "format" in errors


def test_a_dry_run_gives_totals_and_does_not_say_done(run, tmp_path):
    code, out, _ = run(f"denoise {SOURCES} nope.tif clean --dry-run")
    assert code == 1
    assert "done" not in out
    assert "output   30.7 kB" in out
    assert "dry run: 3 would run, 1 would fail" in out
    found = json.loads(run(f"denoise {SOURCES} clean --dry-run --select Y=:32 --json")[1])
    assert found["total"]["output_bytes"] == 3 * IMAGE[:32].nbytes
    assert found["total"]["seconds"] == sum(each["seconds"] for each in found["done"].values())
    assert not (tmp_path / "clean").exists()
