import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile

import mgtiles
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io import check_target, open_source, output_name, read_record
from tests.io.helpers import RECORD, assert_windows_match, at, convert, noise, only, pixels, read

VOLUME = noise((4, 20, 30))
NAMES = ["z8.tif", "Z9.TIF", "z10.tiff", "z11.Tif"]


def write(folder, names=NAMES):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        values = VOLUME[number % len(VOLUME)]
        if name.endswith(".png"):
            PIL.Image.fromarray(values).save(folder / name)
        else:
            tifffile.imwrite(folder / name, values, description=f"of {name}", metadata=None)
    return folder


@pytest.mark.filterwarnings("error")
def test_slices_sort_naturally_and_strays_are_ignored(tmp_path):
    folder = write(tmp_path / "scan [1]")
    for stray in ("notes.txt", "Thumbs.db", "._z8.tif"):
        (folder / stray).write_text("no image")
    for source in (folder, folder / "*.tif*", folder / "*"):
        assert only(source).axes == "ZYX"
        assert_windows_match(only(source).pixels, VOLUME)
        assert output_name(at(source)) == "scan [1]"


def test_patterns(tmp_path):
    write(tmp_path, ["t1/a.png", "t2/a.png", "t3/a.png", "t3/b.png"])
    np.testing.assert_array_equal(read(tmp_path / "t*/a.png"), VOLUME[:3])
    np.testing.assert_array_equal(read(tmp_path / "t[12]/?.png"), VOLUME[:2])
    with pytest.raises(FileNotFoundError, match="matches no TIFF or PNG"):
        only(tmp_path / "*.tif")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a1.tif", "a2.tif", "a4.tif"], "gap .* between a2.tif and a4.tif"),
        (["a1.tif", "a2.tif", "a3.tif", "overview.png"], "left out overview.png"),
    ],
)
def test_warnings(tmp_path, names, message):
    with pytest.warns(UserWarning, match=message):
        source = open_source(at(write(tmp_path, names)))
    np.testing.assert_array_equal(pixels(source.images[0]), VOLUME[:3])
    assert len(source.notes) == 2


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("z1_c0.tif z1_c1.tif z2_c0.tif z2_c1.tif z3_c0.tif", r'interleaved.*"z\*_c0.tif"'),
        ("z1_red.tif z1_blue.tif z2_red.tif z2_blue.tif", r'2 series.*"z\*_blue.tif" \(2 files'),
        ("z1.tif z01.tif z2.tif", "z01.tif, z1.tif"),
    ],
)
def test_several_series_are_named(tmp_path, names, message):
    with pytest.raises(UnsupportedError, match=message):
        only(write(tmp_path, names.split()))


@pytest.mark.filterwarnings("error")
def test_a_time_stamp_in_the_names_is_no_second_series(tmp_path):
    write(tmp_path, ["s1_0959.tif", "s2_1003.tif", "s3_1004.tif", "s4_1004.tif"])
    np.testing.assert_array_equal(read(tmp_path), VOLUME)


@pytest.mark.parametrize(
    ("odd", "message"),
    [(VOLUME[0, 1:], "z8.tif is 19 x 30 uint16"), (VOLUME[0] / 2, "z8.tif is 20 x 30 float64")],
)
def test_a_slice_unlike_the_rest_is_named(tmp_path, odd, message):
    image = only(write(tmp_path))
    tifffile.imwrite(tmp_path / "z8.tif", odd)
    with pytest.raises(UnsupportedError, match=message):
        only(tmp_path)
    with pytest.raises(OSError, match=r"z8\.tif"):
        pixels(image)


def test_each_slice_keeps_its_name_and_its_own_tags(tmp_path):
    (tmp_path / "clean_0.5um").mkdir()
    out = convert(
        write(tmp_path / "in"), tmp_path / "clean_0.5um", change=lambda values: values + 1
    )
    assert at(out).children() == sorted(NAMES)
    for name, values in zip(NAMES, VOLUME, strict=True):
        with PIL.Image.open(out / name) as picture:
            np.testing.assert_array_equal(picture, values + 1)
            assert picture.tag_v2[270] == f"of {name}"
    assert read_record(at(out)) == RECORD


def test_other_sources_become_slices(tmp_path):
    pictures = write(tmp_path / "in", ["a1.png", "a2.png"])
    assert at(convert(pictures, tmp_path / "out")).children() == ["a1.tif", "a2.tif"]
    np.save(tmp_path / "a.npy", VOLUME)
    out = convert(tmp_path / "a.npy", tmp_path / "a.slices")
    np.testing.assert_array_equal(tifffile.imread(out / "slice_0003.tif"), VOLUME[3])
    mgtiles.denoise_file(
        write(tmp_path / "b"), tmp_path / "c", select={"Z": slice(1, 3)}, workers=1
    )
    assert at(tmp_path / "c").children() == NAMES[1:3]


def test_overwrite_replaces_only_a_folder_that_is_all_ours(tmp_path):
    source, other = write(tmp_path / "in"), write(tmp_path / "other")
    out = convert(source, tmp_path / "out")
    with pytest.raises(FileExistsError, match="use overwrite"):
        convert(source, out)
    convert(source, out, overwrite=True)
    (out / "z10_notes.txt").write_text("mine")
    for target in (out, other):
        with pytest.raises(FileExistsError, match="never deletes"):
            convert(source, target, overwrite=True)
    for target in (source, source / "z8.tif"):
        with pytest.raises(InputError, match="source"):
            check_target(at(source / "*.tif"), at(target), overwrite=True)


def test_slices_keep_their_own_places_and_masks_and_a_volume_takes_none(tmp_path):
    (tmp_path / "in").mkdir()
    layout = {"height": 20, "width": 30, "count": 1, "dtype": "uint16", "crs": "EPSG:32633"}
    for number, values in enumerate(VOLUME):
        place = rasterio.Affine(10, 0, 300 * number, 0, -10, 0)
        with rasterio.open(tmp_path / f"in/{number}.tif", "w", transform=place, **layout) as file:
            file.write(values, 1)
            file.write_mask(values > 20)
    report = mgtiles.denoise_file(tmp_path / "in", tmp_path / "out", workers=1)
    assert not any("does not keep" in note for note in report.notes)
    with rasterio.open(tmp_path / "out/3.tif") as file:
        assert file.transform == place
        np.testing.assert_array_equal(file.read_masks(1) > 0, values > 20)
        np.testing.assert_array_equal(file.read(1)[values <= 20], values[values <= 20])
    report = mgtiles.denoise_file(tmp_path / "in", tmp_path / "out.nc", workers=1)
    assert any("differs from slice to slice" in note for note in report.notes)
    assert only(tmp_path / "out.nc").metadata.georeferencing is None
