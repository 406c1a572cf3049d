import pickle
import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr

from mgtiles.io import open_source, output_name, parse_location, read_record
from tests.io.helpers import RECORD, at, convert, noise, only, read, shipped, zipped

TARGETS = ["a.zarr", "a.OME.zarr", "a.zarr.zip", "a.TIFF", "a.ome.tif", "a.PNG", "a.jpeg", "a.npy"]
SOURCES = ["a.zarr", "a.zarr.zip", "a.tif", "a.ome.tif", "a.png", "a.jpg", "a.npy"]


@pytest.fixture(scope="module", params=["L", "RGB"])
def sources(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("größe und 漢字 [1] #%")
    picture = PIL.Image.radial_gradient("L").resize((40, 30)).convert(request.param)
    for name in ("a.png", "a.jpg"):
        picture.save(folder / name)
    for name in ("a.tif", "a.ome.tif"):
        tifffile.imwrite(folder / name, np.asarray(picture))
    np.save(folder / "a.npy", picture)
    zarr.create_array(folder / "a.zarr", data=np.asarray(picture))
    zipped(folder / "a.zarr", root_dir=folder / "a.zarr")
    return folder


@pytest.mark.parametrize("source", SOURCES)
def test_every_input_goes_to_every_output(sources, tmp_path, source):
    assert read_record(at(sources / source)) is None
    for target in TARGETS:
        out = convert(sources / source, tmp_path / "é [x]" / target)
        values = np.moveaxis(read(out), 0, -1) if only(out).axes == "CYX" else read(out)
        tolerance = 4 if target == "a.jpeg" else 0
        np.testing.assert_allclose(values, read(sources / source).astype(int), atol=tolerance)
        assert read_record(at(out)) == RECORD
    assert at(tmp_path / "é [x]").children() == sorted(TARGETS)


def test_the_contents_decide_the_format_of_a_source(sources, tmp_path):
    for name, output in {"a.svs": "a.tif", "a.png": "a.tif", "b.TIF": "b.TIF"}.items():
        (tmp_path / name).write_bytes((sources / "a.tif").read_bytes())
        np.testing.assert_array_equal(read(tmp_path / name), read(sources / "a.tif"))
        assert output_name(at(tmp_path / name)) == output


def test_what_is_no_image_is_named(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(FileNotFoundError, match=r"gone\.tif does not exist"):
        only(tmp_path / "gone.tif")
    with pytest.raises(ValueError, match=r"notes\.txt is in none of the formats"):
        only(tmp_path / "notes.txt")
    with pytest.raises(ValueError, match="not a Zarr store"):
        only(tmp_path)
    assert read_record(at(tmp_path / "notes.txt")) is read_record(at(tmp_path / "gone")) is None


@pytest.mark.parametrize(
    ("source", "target", "option"),
    [
        ("a.png", "b.zarr", {"series": 0}),
        ("a.zarr", "b.zarr", {"series": 0}),
        ("a.zarr", "b.zarr", {"variable": "x"}),
        ("a.tif", "b.zarr", {"variable": "x"}),
        ("a.zarr", "b.png", {"chunks": 16}),
        ("a.zarr", "b.tif", {"shards": 16}),
    ],
)
def test_an_option_that_does_not_apply_is_an_error(sources, tmp_path, source, target, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not apply"):
        convert(sources / source, tmp_path / target, **option)


def test_rasters_pickle_as_references(tmp_path):
    np.save(tmp_path / "a.npy", noise((300, 300), "u1"))
    for name in TARGETS[:-1]:
        (image,) = open_source(at(convert(tmp_path / "a.npy", tmp_path / name))).images
        image.pixels.read((slice(0, 9), slice(0, 9)))
        assert len(pickle.dumps(image.pixels)) < 2000


def test_a_png_job_imports_no_other_formats_library(tmp_path):
    PIL.Image.radial_gradient("L").save(tmp_path / "a.png")
    script = """
import sys
from mgtiles.io import *
source, target = parse_location("a.png"), parse_location("b.png")
check_target(source, target, overwrite=False)
plan_target(open_source(source), target, dtypes=["u1"], axes=["YX"])
print(*{"zarr", "numcodecs", "tifffile", "dask", "fsspec"} & set(sys.modules))
"""
    assert not subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip()


def test_local_locations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    place = at(tmp_path / "a b")
    spellings = ["a b/", "./a b", "~/a b", "x/../a b", (tmp_path / "a b").as_uri(), place]
    assert {shipped(parse_location(text)) for text in spellings} == {place}
    assert (place.exists(), place.children(), place.parent) == (False, [], at(tmp_path))
    (place / "c/claim").create_exclusive(b"mine")
    with pytest.raises(FileExistsError):
        (place / "c/claim").create_exclusive(b"yours")
    with pytest.raises(ZeroDivisionError), (place / "c/claim").writing() as file:
        file.write(bytes(1 // 0))
    assert (place.descendants(), (place / "c/claim").read_bytes()) == (["c/claim"], b"mine")
    place.remove()
    place.remove()
    assert not place.exists()
    assert place.free_bytes() > 0
