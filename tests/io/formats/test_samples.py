"""Files written by other people's software, each with the result that its trait calls for."""

import numpy as np
import pytest
import tifffile
import zarr

import mgtiles

pytestmark = pytest.mark.filterwarnings("ignore::mgtiles.NoiseWarning")


@pytest.fixture
def denoised(samples, tmp_path):
    """The input and the output as the format's own library opens them, and the report."""
    opened = []

    def denoise(name, **options):
        source = samples / name
        target = tmp_path / source.name
        report = mgtiles.denoise_file(source, target, **options)
        if name.startswith("zarr"):
            return zarr.open(source, mode="r"), zarr.open(target, mode="r"), report
        opened.extend(map(tifffile.TiffFile, (source, target)))
        return *opened[-2:], report

    yield denoise
    for tiff in opened:
        tiff.close()


def difference(before, after):
    return np.abs(np.asarray(after, float) - np.asarray(before, float))


def roughness(values):
    return np.diff(values.astype(float)).std()


def test_a_noisy_micrograph_is_cleaner(denoised):
    before, after, report = denoised("tiff/neutrophil.ome.tif")
    assert report.sigma[0] == pytest.approx(100, rel=0.25)
    assert roughness(after.asarray()) < roughness(before.asarray()) / 2
    assert "488 TIRF left" in after.ome_metadata


def test_a_noise_free_series_keeps_its_axes_and_values(denoised):
    before, after, _ = denoised("tiff/4D-series.ome.tif")
    assert (after.series[0].axes, after.series[0].dtype) == ("TZYX", "i1")
    assert difference(before.asarray(), after.asarray()).max() <= 1


@pytest.mark.parametrize("part", [1, 4])
def test_five_files_are_one_stack(denoised, part):
    _, after, _ = denoised(f"tiff/multifile/multifile-Z{part}.ome.tiff")
    assert (after.series[0].axes, after.asarray().shape) == ("ZYX", (5, 24, 18))


def test_planar_colour_is_rgb(denoised):
    before, after, _ = denoised("tiff/shapes_lzw_tiled_planar.tif", sigma=5)
    assert (after.series[0].axes, after.pages.first.photometric.name) == ("SYX", "RGB")
    expected = mgtiles.denoise(np.moveaxis(before.asarray(), 0, -1), sigma=5, axes="YXS")
    assert difference(expected, np.moveaxis(after.asarray(), 0, -1)).max() <= 1


def test_twelve_bits_keep_their_range(denoised):
    before, after, _ = denoised("tiff/shapes_lzw_12bps.tif")
    assert 4000 < after.asarray().max() <= 4095
    assert after.asarray().mean() == pytest.approx(before.asarray().mean(), rel=0.01)


def test_jpeg_inside_is_written_without_loss(denoised):
    before, after, _ = denoised("tiff/shapes_jpg.tif", sigma=5)
    expected = mgtiles.denoise(before.asarray(), sigma=5, axes="YXS")
    assert difference(expected, after.asarray()).max() <= 1


def test_alpha_is_copied(denoised):
    before, after, _ = denoised("tiff/flagler.tif", sigma=5)
    changed = difference(before.asarray(), after.asarray()).any(axis=(0, 1))
    assert changed.tolist() == [True, True, True, False]
    assert after.pages.first.extrasamples == before.pages.first.extrasamples


def test_packbits_is_denoised(denoised):
    before, after, _ = denoised("tiff/coffee.tif")
    assert roughness(after.asarray()) < roughness(before.asarray())


def test_a_geotiff_keeps_its_place_and_nodata(denoised):
    before, after, _ = denoised("tiff/earthlab.tif")
    assert after.geotiff_metadata == before.geotiff_metadata
    assert after.pages.first.tags[42113].value == before.pages.first.tags[42113].value
    nodata = before.pages.first.nodata
    np.testing.assert_array_equal(after.asarray() == nodata, before.asarray() == nodata)


def test_it_says_which_series_it_took(denoised):
    _, _, report = denoised("tiff/shapes_multi_color.tif")
    assert "series 0 of 5" in str(report)
    assert "--series" in str(report)


@pytest.mark.parametrize("series", range(1, 5))
def test_another_series_can_be_picked(denoised, series):
    before, after, _ = denoised("tiff/shapes_multi_color.tif", series=series)
    assert after.series[0].dtype == before.series[series].dtype
    assert after.asarray().squeeze().shape[:2] == before.series[series].shape[:2]


def test_a_palette_is_denoised_as_colours(denoised):
    before, after, _ = denoised("tiff/shapes_lzw_palette.tif")
    assert after.pages.first.photometric.name == "RGB"
    assert difference(before.pages.first.asrgb() >> 8, after.asarray()).mean() < 2


def test_one_bit_per_pixel_is_refused(denoised):
    with pytest.raises((ValueError, TypeError), match="one bit per pixel"):
        denoised("tiff/capitol.tif")


def test_a_pyramid_is_rebuilt_and_labels_are_copied(denoised):
    before, after, _ = denoised("zarr/image-v0.4.ome.zarr", sigma=3)
    means = after["0"][...].reshape(1, 2, 4, 2, 8, 2, 8, 2).mean((3, 5, 7))
    np.testing.assert_allclose(after["1"][...], means, rtol=1e-5)
    np.testing.assert_array_equal(after["labels/nuclei/0"][...], before["labels/nuclei/0"][...])
    expected = dict(before.attrs)
    old, new = expected["multiscales"][0], after.attrs["multiscales"][0]
    shift = {"type": "translation", "translation": [0, 0, 0.25, 0.25, 0.25]}
    old["datasets"][1]["coordinateTransformations"].append(shift)
    old |= {"type": "mean", "metadata": new["metadata"]}
    assert {key: after.attrs[key] for key in expected} == expected


def test_a_plate_without_row_metadata_is_found(denoised, samples):
    _, after, _ = denoised("zarr/plate-v0.5.ome.zarr", sigma=3)
    before = zarr.open(samples / "zarr/plate-v0.5.ome.zarr/A/1/0/0", mode="r")
    assert difference(before[...], after["A/1/0/0"][...]).any()
    assert after["A"].attrs == {}


def test_a_sharded_ramp_is_all_but_unchanged(denoised):
    before, after, _ = denoised("zarr/sharded.zarr")
    assert difference(before[...], after[...]).max() <= 1
    assert (after.chunks, after.shards) == (before.chunks, before.shards)
