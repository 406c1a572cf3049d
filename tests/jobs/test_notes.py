"""What a job on several images, or with a poorer output, tells its user."""

import numpy as np
import pytest
import tifffile

import mgtiles
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.report import merge_reports
from mgtiles.runtime.context import open_context
from mgtiles.runtime.rechunk import rechunk_source
from mgtiles.settings import Execution
from tests.images import noisy_counts
from tests.jobs.sources import save_dataset

IMAGE = noisy_counts(64, 64)


def test_a_warning_names_its_image(tmp_path):
    source = save_dataset(tmp_path / "in.zarr", busy=IMAGE, flat=np.ones_like(IMAGE))
    with pytest.warns(mgtiles.ConvergenceWarning) as caught:
        report = mgtiles.denoise_file(source, tmp_path / "out.zarr", max_cycles=1)
    assert [str(warning.message)[:24] for warning in caught] == ["busy: reached max_cycles"]
    assert report.notes[0].startswith("image variables: busy, flat")


def test_a_note_names_its_images_unless_it_holds_for_all():
    notes = {"a": ("all", "two"), "b": ("all", "two", "one"), "c": ("all",)}
    parts = {n: mgtiles.Report(True, 1, 1, (1,), (1,), 0, "cpu", 1, notes[n]) for n in notes}
    assert merge_reports(parts).notes == ("all", "a, b: two", "b: one")


def test_what_the_output_drops_is_in_the_report(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", IMAGE, resolution=(500, 500), resolutionunit="CENTIMETER")
    report = mgtiles.denoise_file(tmp_path / "in.tif", tmp_path / "out.npy")
    assert "out.npy does not keep the source's pixel size" in report.notes[0]


def test_a_rechunked_source_keeps_its_mask():
    masked = np.ma.masked_less(IMAGE, 2500)
    with open_context(Execution()) as context:
        copy = rechunk_source(MemoryRaster(masked), (16, 16), context)
    window = copy.read((slice(0, 64), slice(0, 64)))
    assert 0 < window.count() < window.size
    np.testing.assert_array_equal(window.mask, masked.mask)
    np.testing.assert_array_equal(window.data, IMAGE)
