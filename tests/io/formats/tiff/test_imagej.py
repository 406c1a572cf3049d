"""Outputs as the real ImageJ opens them (Debian's libij-java, or the jar that IJ_JAR names)."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile

from mgtiles.io import read_record
from mgtiles.io.formats.tiff import target, writer
from tests.io.formats.tiff.jobs import copy
from tests.io.helpers import RECORD, at, noise, only

JAR = Path(os.environ.get("IJ_JAR", "/usr/share/java/ij.jar"))
TABLES = [np.outer(rgb, range(256)).astype("u1") for rgb in ((0, 0, 1), (0, 1, 0), (1, 0, 1))]
HYPERSTACK = {
    "imagej": True,
    "resolution": (4, 2),
    "metadata": {
        **{"axes": "TZCYX", "mode": "composite", "LUTs": TABLES, "Ranges": (0, 9) * 3},
        **{"unit": "um", "spacing": 3.0, "finterval": 0.5, "xorigin": 8},
        **{"Labels": ["dapi", "gfp", "cy5"] * 8, "Info": "objective = 60x"},
    },
}
GREY = {"photometric": "minisblack"}
FILES = {
    "hyperstack": ((2, 4, 3, 37, 50), "u2", HYPERSTACK),
    "big-endian": ((2, 4, 3, 37, 50), "f4", {**HYPERSTACK, "byteorder": ">"}),
    "compressed hyperstack": ((2, 4, 3, 37, 50), "u2", {**HYPERSTACK, "compression": "zlib"}),
    "one page for all": ((5, 37, 50), "u1", {"imagej": True, "truncate": True}),
    "colour stack": ((5, 37, 50, 3), "u1", {"imagej": True}),
    "lookup table": ((37, 50), "u1", {"imagej": True, "colormap": TABLES[1].astype("u2") * 256}),
    "density": ((37, 50), "u1", {"imagej": True, "metadata": {"cf": 0, "c0": 2, "c1": 3}}),
    "plain": ((1100, 300), "u2", {"metadata": None, "resolution": (50, 50)}),
    "plain stack": ((5, 37, 50), "i2", {**GREY, "metadata": None}),
    "LZW": ((600, 50), "u2", {"compression": "lzw", "predictor": True}),
    "big-endian LZW": ((37, 50), "u2", {"compression": "lzw", "byteorder": ">"}),
    "Deflate floats": ((5, 37, 50), "f4", {**GREY, "compression": "zlib"}),
    "Deflate int32": ((37, 50), "i4", {"compression": "zlib"}),
    "RGB": ((37, 50, 3), "u1", {"compression": "lzw"}),
    "RGBA": ((37, 50, 4), "u1", {"compression": "packbits"}),
    "RGB, 16 bits": ((37, 50, 3), "u2", {"compression": "lzw"}),
    "planar RGB": ((3, 37, 50), "u1", {"photometric": "rgb", "planarconfig": "separate"}),
    "white is zero": ((37, 50), "u1", {"photometric": "miniswhite"}),
    "OME": ((2, 5, 37, 50), "u2", {"ome": True, "metadata": {"axes": "CZYX"}}),
}
OVERSIZED = ["hyperstack", "compressed hyperstack", "plain stack", "Deflate floats"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imagej")
    for kind, (shape, dtype, options) in FILES.items():
        tifffile.imwrite(folder / f"{kind}.tif", noise(shape, dtype), **options)
        assert copy(folder / f"{kind}.tif", folder / f"{kind} out.tif") == ""
    with pytest.MonkeyPatch.context() as patch:  # stands in for the 4 GB of a classic TIFF
        for module in (target, writer):
            patch.setattr(module, "CLASSIC_BYTES", 12_000)
        for kind in OVERSIZED:
            copy(folder / f"{kind}.tif", folder / f"{kind} oversized.tif")
    select = "T=1,Z=1:4:2,C=cy5,gfp,Y=6:,X=10::2"
    assert copy(folder / "hyperstack.tif", folder / "part.tif", select=select).endswith(
        "position along T"
    )
    np.save(folder / "in.npy", noise((5, 37, 50), "i2"))
    copy(folder / "in.npy", folder / "from npy.tif")
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    if not (JAR.exists() and shutil.which("java")):
        pytest.skip("needs Java and ImageJ")
    java = ["java", "-Djava.awt.headless=true", "-Dfile.encoding=UTF-8", "-XX:TieredStopAtLevel=1"]
    command = [*java, "-cp", JAR, Path(__file__).with_name("Describe.java"), *folder.glob("*.tif")]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    lines = [line for line in printed.splitlines() if line.startswith("file=")]
    files = [dict(pair.split("=", 1) for pair in line.split("\t")) for line in lines]
    return {Path(file.pop("file")).stem: file for file in files}


@pytest.mark.parametrize("kind", FILES)
def test_imagej_sees_in_the_output_what_it_saw_in_the_source(seen, kind):
    assert "pixels" in seen[kind]
    assert seen[f"{kind} out"] == seen[kind]


@pytest.mark.parametrize("kind", OVERSIZED)
def test_a_stack_too_large_for_a_classic_tiff_does_not_become_a_bigtiff(folder, seen, kind):
    for key in seen[kind] if kind == "hyperstack" else ("shape", "bits", "pixels"):
        assert seen[f"{kind} oversized"][key] == seen[kind][key]
    with tifffile.TiffFile(folder / f"{kind} oversized.tif") as out:
        assert (out.is_bigtiff, len(out.pages)) == (False, 1)
        np.testing.assert_array_equal(out.asarray(), noise(*FILES[kind][:2]))
    assert read_record(at(folder / f"{kind} oversized.tif")) == RECORD


def test_a_selection_keeps_its_calibration_labels_and_tables(seen):
    assert seen["part"] == seen["hyperstack"] | {
        "shape": "[20, 31, 2, 2, 1]",
        "pixels": seen["part"]["pixels"],
        "labels": "cy5,gfp,cy5,gfp,",
        "tables": "FF00FF,00FF00,",
        "size": "0.5000 0.5000 6.0000 micron",
        "corner": "0.5000 3.0000",
    }


def test_a_stack_from_another_format_opens(seen):
    assert seen["from npy"] == seen["plain stack"]


def test_what_imagej_says_reaches_ome(folder, tmp_path):
    notes = copy(folder / "hyperstack.tif", tmp_path / "out.ome.tif")
    assert notes.endswith("source's ImageJ lookup tables, ImageJ display ranges")
    metadata = only(tmp_path / "out.ome.tif").metadata
    assert metadata.channel_names == ("dapi", "gfp", "cy5")
    assert metadata.channel_colours == ("0000FF", "00FF00", "FF00FF")
    assert [size for size, _ in metadata.spacing.values()] == [0.5, 3, 0.5, 0.25]
    assert (metadata.origin, metadata.headers["ImageJ info"]) == ({"X": -2}, "objective = 60x")
