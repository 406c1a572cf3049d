"""Files that GDAL writes, and outputs as GDAL reads them."""

import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile
from imagecodecs import lerc_encode
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC

import mgtiles
from mgtiles.errors import DamagedFileError, UnsupportedError
from tests.io.formats.tiff.jobs import absent, copy
from tests.io.helpers import assert_windows_match, noise, only, read

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

NORTH_UP = rasterio.Affine(10, 0, 5e5, 0, -20, 4e6)
PLACE = {"crs": "EPSG:32633", "transform": NORTH_UP}
ALBERS = CRS.from_proj4("+proj=aea +lat_1=21 +lat_2=47 +lat_0=33 +lon_0=-101 +ellps=GRS80")
POINTS = [GroundControlPoint(r, c, 15 + c / 1e3, 45 - r / 1e3, 7) for r in (0, 30) for c in (2, 40)]
CAMERA = RPC(
    **{f"{axis}_off": 20.0 + n for n, axis in enumerate(("line", "samp", "lat", "long", "height"))},
    **{
        f"{axis}_scale": 5.0 + n for n, axis in enumerate(("line", "samp", "lat", "long", "height"))
    },
    line_num_coeff=[0, 0.1, -1] + [0] * 17,
    samp_num_coeff=[0, 1, 0.2] + [0] * 17,
    line_den_coeff=[1] + [0] * 19,
    samp_den_coeff=[1] + [0] * 19,
    err_bias=1.5,
    err_rand=0.5,
)
VALID = np.add.outer(np.arange(40), np.arange(52)) > 25
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def write(path, values, *, mask=None, edit=None, driver="GTiff", **options):
    count, height, width = values.shape
    with rasterio.open(
        path, "w", driver, width, height, count, dtype=values.dtype, **options
    ) as file:
        file.write(values)
        if mask is not None:
            file.write_mask(mask)
        if edit:
            edit(file)
    return path


def placement(path):
    with rasterio.open(path) as file:
        points, crs = file.gcps
        numbers = [(p.row, p.col, p.x, p.y, p.z) for p in points]
        return file.crs or crs, file.transform[:6], numbers, file.rpcs and file.rpcs.to_dict()


PLACES = {
    "projected": PLACE,
    "geographic": {"crs": "EPSG:7844", "transform": rasterio.Affine(0.5, 0, 130, 0, -0.25, -20)},
    "rotated": {**PLACE, "transform": rasterio.Affine(10, 2, 5e5, 3, -20, 4e6)},
    "south up": {**PLACE, "transform": rasterio.Affine(10, 0, 5e5, 0, 20, 4e6)},
    "no EPSG code": {**PLACE, "crs": ALBERS},
    "points": {**PLACE, "edit": lambda file: file.update_tags(AREA_OR_POINT="Point")},
    "control points": {"gcps": POINTS, "crs": "EPSG:4326"},
    "RPC tag": {"rpcs": CAMERA},
    ".aux.xml": {**PLACE, "crs": ALBERS, "profile": "baseline"},
    ".aux.xml, compound": {**PLACE, "crs": "EPSG:32633+5773", "profile": "baseline"},
    ".aux.xml, control points": {"gcps": POINTS, "crs": "EPSG:4326", "profile": "baseline"},
    ".RPB": {"rpcs": CAMERA, "profile": "baseline", "rpb": True},
    "_RPC.TXT": {"rpcs": CAMERA, "profile": "baseline", "rpctxt": True},
    "PNG": {**PLACE, "driver": "PNG", "worldfile": True},
    "JPEG": {**PLACE, "driver": "JPEG"},
}


@pytest.mark.parametrize("kind", PLACES)
def test_georeferencing_is_kept_wherever_gdal_finds_it(tmp_path, kind):
    name = {"PNG": "in.png", "JPEG": "in.jpg"}.get(kind, "in.tif")
    source = write(tmp_path / name, noise((3, 40, 52), "u1"), **PLACES[kind])
    assert copy(source, tmp_path / "out.tif") == ""
    assert placement(tmp_path / "out.tif") == placement(source)
    assert "georeferencing" in copy(source, tmp_path / "out.npy")


def test_georeferencing_survives_a_stay_in_zarr(tmp_path):
    source = write(tmp_path / "in.tif", noise((5, 40, 52)), interleave="band", **PLACE)
    copy(source, tmp_path / "out.zarr")
    assert "georef" not in copy(tmp_path / "out.zarr", tmp_path / "out.tif")
    assert placement(tmp_path / "out.tif") == placement(source)
    with rasterio.open(tmp_path / "out.tif") as out:
        np.testing.assert_array_equal(out.read(), noise((5, 40, 52)))


@pytest.mark.parametrize("kind", ["rotated", "points", "control points", "RPC tag"])
def test_a_selected_pixel_stays_in_its_place(tmp_path, kind):
    source = write(tmp_path / "in.tif", noise((1, 40, 52)), **PLACES[kind])
    assert copy(source, tmp_path / "out.tif", select="Y=4:30:2,X=7:50:3") == ""

    def position(path, row, column):
        with rasterio.open(path) as file:
            model = file.rpcs or file.gcps[0] or file.transform
            return rasterio.transform.xy(model, row, column)

    expected = pytest.approx(position(source, 10, 22), rel=0, abs=1e-2 if "RPC" in kind else 1e-7)
    assert position(tmp_path / "out.tif", 3, 5) == expected


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("in.tfw", b"10\n0\n0\n-20\n500005\n3999990\n"),
        ("in.TFW", b"\xef\xbb\xbf  10,0\r\n0,0\r\n\r\n0\r\n-2.0E+01\r\n500005\r\n3999990\x1a"),
        ("in.tifw", "10\n0\n0\n-20\n500005\n3999990".encode("utf-16")),
        ("in.wld", b"10\r0\r0\r-20\r500005\r3999990\r"),
    ],
)
def test_a_world_file_places_a_plain_tiff(tmp_path, name, text):
    tifffile.imwrite(tmp_path / "in.tif", noise((9, 9)))
    (tmp_path / name).write_bytes(text)
    (tmp_path / "in.prj").write_text(CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    assert copy(tmp_path / "in.tif", tmp_path / "out.tif") == ""
    crs, transform, *_ = placement(tmp_path / "out.tif")
    assert (crs.to_epsg(), transform) == (32633, NORTH_UP[:6])


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("in.tfw", "10\n0\n0\n", "ignored in.tfw"),
        ("in.tif.aux.xml", "<PAMDataset><SRS>", "ignored in.tif.aux.xml"),
        ("in.tif.msk", "", "ignored in.tif.msk, which is empty"),
        ("in.RPB", "lineOffset = 3;", "ignored in.RPB"),
        ("in.tab", 'Definition Table\n  Type "RASTER"', "MapInfo georeferencing in in.tab"),
    ],
)
def test_a_side_file_that_is_not_used_is_named(tmp_path, name, text, note):
    tifffile.imwrite(tmp_path / "in.tif", noise((9, 9)))
    (tmp_path / name).write_text(text)
    assert note in copy(tmp_path / "in.tif", tmp_path / "out.tif")


def test_an_old_side_file_of_the_target_is_named(tmp_path):
    source = write(tmp_path / "in.tif", noise((1, 9, 9)), **PLACE)
    (tmp_path / "out.tif.aux.xml").write_text("<PAMDataset/>")
    assert "GDAL will apply out.tif.aux.xml" in copy(source, tmp_path / "out.tif")


def describe_bands(file):
    file.descriptions = ("rød & <grün>", "nir", "swir")
    file.scales, file.offsets, file.units = (0.5, 1, 2), (0, 3, 0), ("K", "m", "W")
    file.update_tags(SENSOR="a & b")
    file.update_tags(3, WAVELENGTH="1610", STATISTICS_MEAN="4")


@pytest.mark.parametrize("options", [{}, {"interleave": "band"}, {"profile": "baseline"}])
def test_each_band_keeps_its_name_scale_and_offset(tmp_path, options):
    source = write(tmp_path / "in.tif", noise((3, 20, 30)), edit=describe_bands, **options, **PLACE)
    assert only(source).unit == 1
    assert copy(source, tmp_path / "out.tif") == ""
    copy(source, tmp_path / "out.zarr")
    copy(tmp_path / "out.zarr", tmp_path / "back.tif")
    assert copy(source, tmp_path / "two.tif", select="C=swir,nir") == ""
    for name, bands in (("out", [0, 1, 2]), ("back", [0, 1, 2]), ("two", [2, 1])):
        with rasterio.open(source) as before, rasterio.open(tmp_path / f"{name}.tif") as after:
            for field in ("descriptions", "scales", "offsets", *["units"] * (name != "back")):
                assert list(getattr(after, field)) == [getattr(before, field)[n] for n in bands]
            if name != "back":
                assert after.tags()["SENSOR"] == "a & b"
                assert after.tags(bands.index(2) + 1) == {"WAVELENGTH": "1610"}
    assert "channel names, scale of each band, offset of" in copy(source, tmp_path / "out.npy")


MASKED = {
    "internal, strips": ("in.tif", {}),
    "internal, tiles": ("in.tif", {"compress": "deflate", **TILES}),
    "internal, planar": ("in.tif", {"interleave": "band"}),
    ".msk": ("in.tif", {}),
    ".msk of a PNG": ("in.png", {"driver": "PNG"}),
    "appended to a JPEG": ("in.jpg", {"driver": "JPEG"}),
}


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("kind", MASKED)
def test_a_mask_marks_absent_pixels_and_reaches_the_output(tmp_path, kind, bands):
    name, options = MASKED[kind]
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind != ".msk"):
        source = write(tmp_path / name, noise((bands, 40, 52), "u1"), mask=VALID, **options)
    assert (tmp_path / f"{name}.msk").exists() == (".msk" in kind)
    flags = np.moveaxis(absent(source), 0, -1) if "planar" in kind and bands > 1 else absent(source)
    assert (np.atleast_3d(flags) == ~VALID[..., None]).all()
    assert copy(source, tmp_path / "out.tif") == ""
    with rasterio.open(tmp_path / "out.tif") as out:
        assert (out.count, out.mask_flag_enums[0][0].name) == (bands, "per_dataset")
        np.testing.assert_array_equal(out.dataset_mask() > 0, VALID)
    np.testing.assert_array_equal(absent(tmp_path / "out.tif"), absent(source))
    assert "validity mask" in copy(source, tmp_path / "out.npy")


def test_overviews_average_only_valid_pixels(tmp_path):
    values = np.where(VALID, 100, 0).astype("u1")[None]
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        write(
            tmp_path / "in.tif",
            values,
            mask=VALID,
            edit=lambda f: f.build_overviews([2, 16]),
            **TILES,
        )
    assert copy(tmp_path / "in.tif", tmp_path / "out.tif") == ""
    assert len(only(tmp_path / "out.tif").metadata.levels) == 2
    with rasterio.open(tmp_path / "out.tif", overview_level=0) as half:
        any_valid = VALID.reshape(20, 2, 26, 2).any((1, 3))
        np.testing.assert_array_equal(half.read_masks(1) > 0, any_valid)
        np.testing.assert_array_equal(half.read(1), 100 * any_valid)


def test_a_mask_file_of_another_image_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((9, 9)))
    tifffile.imwrite(tmp_path / "in.tif.msk", noise((9, 8), "u1"))
    with pytest.raises(UnsupportedError, match=r"in\.tif\.msk has the shape"):
        only(tmp_path / "in.tif")
    (tmp_path / "in.tif.msk").write_bytes(b"II*\0broken")
    with pytest.raises(DamagedFileError, match=r"in\.tif\.msk"):
        only(tmp_path / "in.tif")


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("kind", ["colour", "each band", "all bands"])
def test_nodata_in_gdals_metadata_is_absent(tmp_path, kind, interleave):
    values = noise((3, 40, 52), "u1") % 2 + np.uint8([[[1]], [[2]], [[2]]])
    tags = {"NODATA_VALUES": "1 2 3"} if kind == "colour" else {}
    source = write(
        tmp_path / "in.tif", values, interleave=interleave, edit=lambda f: f.update_tags(**tags)
    )
    if kind != "colour":
        nodata = enumerate((1, 2, 3) if kind == "each band" else (2, 2, 2), 1)
        band = '<PAMRasterBand band="{}"><NoDataValue>{:E}</NoDataValue></PAMRasterBand>'
        xml = f"<PAMDataset>{''.join(band.format(*pair) for pair in nodata)}</PAMDataset>"
        (tmp_path / "in.tif.aux.xml").write_text(xml)
    assert copy(source, tmp_path / "out.tif") == ""
    with rasterio.open(source) as before, rasterio.open(tmp_path / "out.tif") as after:
        assert not before.read_masks().all()
        np.testing.assert_array_equal(after.read_masks(), before.read_masks())


def test_the_nodata_index_of_a_palette_is_absent(tmp_path):
    colours = {n: (n, 2 * n, 9, 255) for n in range(128)}
    indices = np.where(VALID, noise((1, 40, 52), "u1"), 0)
    options = {"nodata": 0, "photometric": "palette"}
    write(tmp_path / "in.tif", indices, edit=lambda f: f.write_colormap(1, colours), **options)
    copy(tmp_path / "in.tif", tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        assert (out.count, out.nodata) == (3, None)
        np.testing.assert_array_equal(out.dataset_mask() > 0, VALID)


@pytest.mark.parametrize("kind", ["mask", "alpha", "transparent colour"])
def test_what_lies_under_a_mask_touches_no_valid_pixel(tmp_path, kind):
    results = []
    for hidden in (0, 125):
        values = np.where(VALID, noise((3, 40, 52), "u1") // 8 + 100, hidden).astype("u1")
        source = tmp_path / f"{hidden}.tif"
        if kind == "mask":
            write(source, values, mask=VALID)
        elif kind == "alpha":
            write(source, np.vstack([values, [VALID * np.uint8(255)]]), alpha="yes", **PLACE)
        else:
            source = source.with_suffix(".png")
            PIL.Image.fromarray(np.dstack(values)).save(source, transparency=(hidden,) * 3)
        mgtiles.denoise_file(source, tmp_path / f"out-{hidden}.tif", workers=1)
        with rasterio.open(tmp_path / f"out-{hidden}.tif") as out:
            np.testing.assert_array_equal(out.dataset_mask() > 0, VALID)
            assert (out.read((1, 2, 3))[:, ~VALID] == hidden).all()
            results.append(out.read((1, 2, 3))[:, VALID])
    np.testing.assert_array_equal(*results)
    assert results[0].std() < values[:, VALID].std() / 2


@pytest.mark.parametrize("options", [{}, TILES, {"interleave": "band"}])
@pytest.mark.parametrize("compress", ["lerc", "lerc_zstd", "lerc_deflate"])
def test_lerc_keeps_each_bands_nan(tmp_path, compress, options):
    values = np.where(VALID, noise((3, 40, 52), "f4"), np.nan)
    values[1, 30, 20:] = np.nan
    source = write(tmp_path / "in.tif", values, compress=compress, nodata=np.nan, **options)
    expected = values if "interleave" in options else np.dstack(values)
    assert_windows_match(only(source).pixels, expected)
    copy(source, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        assert np.isnan(out.nodata)
        np.testing.assert_array_equal(out.read(), values)


def test_lerc_keeps_alpha_in_its_mask(tmp_path):
    values = np.vstack([noise((3, 40, 52), "u1") * VALID, [VALID * np.uint8(255)]])
    write(tmp_path / "in.tif", values, compress="lerc", alpha="yes", **TILES)
    assert_windows_match(only(tmp_path / "in.tif").pixels, np.dstack(values))


@pytest.mark.parametrize("nodata", ["", "-9"])
def test_integers_that_lerc_masks_are_absent(tmp_path, nodata):
    values = noise((40, 52), "i2")
    options = {"shape": values.shape, "dtype": "i2", "compression": "lerc", "rowsperstrip": 40}
    tags = [(42113, "s", 0, nodata)] if nodata else []
    strips = iter([lerc_encode(values, masks=VALID)])
    tifffile.imwrite(tmp_path / "in.tif", strips, extratags=tags, **options)
    copy(tmp_path / "in.tif", tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        np.testing.assert_array_equal(out.dataset_mask() > 0, VALID)
        np.testing.assert_array_equal(out.read(1)[VALID], values[VALID])


@pytest.mark.parametrize("nodata", [None, -9, np.nan])
def test_sparse_tiles_are_nodata_or_else_named(tmp_path, nodata):
    values = noise((1, 32, 32), "f4")
    values[:, :16, :16] = 0 if nodata is None else nodata
    write(tmp_path / "in.tif", values, nodata=nodata, sparse_ok=True, compress="deflate", **TILES)
    np.testing.assert_array_equal(read(tmp_path / "in.tif"), values[0])
    notes = copy(tmp_path / "in.tif", tmp_path / "out.tif")
    assert ("leaves out 1 tile" in notes) == (nodata is None)


@pytest.mark.parametrize("bands", [1, 2])
def test_a_rioxarray_dataset_becomes_a_geotiff(tmp_path, bands):
    rioxarray = pytest.importorskip("rioxarray")
    source = write(tmp_path / "in.tif", noise((bands, 40, 52)), **PLACE)
    with rioxarray.open_rasterio(source) as array:
        array.to_dataset(name="v").to_zarr(tmp_path / "in.zarr", consolidated=False)
    assert "georef" not in copy(tmp_path / "in.zarr", tmp_path / "out.tif")
    assert placement(tmp_path / "out.tif") == placement(source)
    with rasterio.open(tmp_path / "out.tif") as out:
        np.testing.assert_array_equal(out.read(), noise((bands, 40, 52)))
