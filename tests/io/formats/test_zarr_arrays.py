import json
import tracemalloc
import zipfile
from dataclasses import replace

import imagecodecs
import numcodecs
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import tensorstore
import xarray as xr
import zarr
from zarr.codecs import (
    BloscCodec,
    BytesCodec,
    Crc32cCodec,
    GzipCodec,
    ShardingCodec,
    TransposeCodec,
)

from mgtiles.arrays.boxes import whole
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.io import (
    Image,
    Source,
    fingerprint,
    open_source,
    plan_target,
    read_record,
    scratch_array,
)
from mgtiles.io.formats.zarr.layout import choose_layout
from tests.io.helpers import (
    RECORD,
    assert_windows_match,
    at,
    build,
    convert,
    noise,
    only,
    read,
    truncate,
    zipped,
)

SLASH = {"name": "v2", "separator": "/"}
INDEX_FIRST = ShardingCodec(chunk_shape=(1, 8, 8), index_location="start")
NESTED = ShardingCodec(chunk_shape=(1, 16, 8), codecs=[ShardingCodec(chunk_shape=(1, 8, 8))])
LAYOUTS = {
    "v2": {"zarr_format": 2},
    "v2 big-endian": {"zarr_format": 2, "dtype": ">u2"},
    "v2 Fortran": {"zarr_format": 2, "order": "F"},
    "v2 slashes": {"zarr_format": 2, "chunk_key_encoding": SLASH},
    "v2 filters": {"zarr_format": 2, "filters": [numcodecs.Delta("u2")], "order": "F"},
    "v2 raw": {"zarr_format": 2, "compressors": None},
    "v3": {},
    "v3 dots": {"chunk_key_encoding": {"name": "default", "separator": "."}},
    "v3 old keys": {"chunk_key_encoding": SLASH},
    "v3 big-endian": {"serializer": BytesCodec(endian="big")},
    "v3 transposed": {"filters": [TransposeCodec(order=(2, 0, 1))]},
    "v3 checksums": {"compressors": [GzipCodec(), Crc32cCodec()]},
    "v3 blosc": {"compressors": BloscCodec()},
    "v3 shards": {"shards": (2, 32, 48)},
    "v3 index first": {"serializer": INDEX_FIRST, "compressors": None},
    "v3 nested shards": {"serializer": NESTED, "compressors": None},
}


def store(path, data, **options):
    options = {"chunks": "auto", "dtype": data.dtype} | options
    zarr.create_array(path, shape=data.shape, **options)[...] = data
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_read_and_keeps_its_version_and_attributes(tmp_path, layout):
    data = noise((3, 37, 50))
    data[:2, :32, :16] = 7  # chunks that are left out
    options = {"chunks": (2, 16, 16), "fill_value": 7, "attributes": {"lab": [1]}}
    path = store(tmp_path / "in.zarr", data, **options, **LAYOUTS[layout])
    assert_windows_match(only(path).pixels, data)
    assert only(path).nodata == ()

    before, after = zarr.open(path), zarr.open(convert(path, tmp_path / "out.zarr"))
    np.testing.assert_array_equal(after[...], data)
    assert after.metadata.zarr_format == before.metadata.zarr_format
    assert (after.dtype, after.fill_value) == (before.dtype, 7)
    assert dict(after.attrs) == {"lab": [1], "mgtiles": RECORD}
    if "nested" not in layout:
        assert (after.chunks, after.shards) == (before.chunks, before.shards)


@pytest.mark.parametrize("dtype", ["i1", "u8", "f2", "f8", "c8"])
@pytest.mark.parametrize("name", ["out.zarr", "out.npy"])
def test_a_bare_source_is_written_in_any_numeric_type(tmp_path, dtype, name):
    data = noise((20, 30), dtype)
    staged = build(Source(at(tmp_path / "in"), (Image(MemoryRaster(data)),)), at(tmp_path / name))
    written = zarr.open(staged.path)[...] if name.endswith("zarr") else np.load(staged.path)
    np.testing.assert_array_equal(written, data, strict=True)


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_inside_a_group_or_a_zip_file(tmp_path, version):
    data, path = noise((30, 40)), tmp_path / "in.zarr"
    group = zarr.create_group(path, zarr_format=version)
    group.create_array("a/raw", data=data, chunks=(16, 16))
    np.testing.assert_array_equal(read(f"{path}/a/raw/"), data)
    for inside in ({"root_dir": path}, {"root_dir": tmp_path, "base_dir": "in.zarr"}):
        archive = zipped(path, **inside)
        np.testing.assert_array_equal(read(archive), data)
        np.testing.assert_array_equal(read(f"{archive}/a/raw"), data)
    out = convert(archive, tmp_path / "out.zarr.zip")
    with zarr.storage.ZipStore(out) as packed:
        np.testing.assert_array_equal(zarr.open(packed, mode="r")["a/raw"][...], data)
    with zipfile.ZipFile(out) as packed:
        assert len(set(packed.namelist())) == len(packed.namelist())
    with pytest.raises(ValueError, match="contains the source"):
        convert(f"{archive}/a/raw", archive, overwrite=True)


def test_a_group_of_unnamed_arrays_asks_which(tmp_path):
    group = zarr.create_group(tmp_path / "in.zarr")
    group.create_array("raw", data=noise((9, 9)))
    group.create_array("cells", data=noise((9, 9), seed=1))
    with pytest.raises(ValueError, match="choose with variable, from cells, raw"):
        only(tmp_path / "in.zarr")
    assert only(tmp_path / "in.zarr", variable="raw").name == "raw"


@pytest.mark.parametrize(
    ("shape", "inherited", "asked", "expected"),
    [
        ((9000, 9000), ((256, 256), None), {}, ((256, 256), None)),
        ((9000, 9000), ((9000, 9000), None), {}, ((512, 512), None)),
        ((9000, 9000), ((1, 9000), None), {}, ((512, 512), None)),
        ((9000, 9000), ((16, 16), None), {}, ((512, 512), None)),
        ((9000, 9000), ((256, 256), (8192, 8192)), {}, ((256, 256), (4096, 4096))),
        ((9000, 9000), ((256, 256), (512, 512)), {"chunks": 100}, ((100, 100), None)),
        ((9000, 9000), None, {"shards": 1000}, ((500, 500), (1000, 1000))),
        ((900, 128, 128), None, {}, ((16, 128, 128), None)),
        ((9, 900, 900), None, {"chunks": 64, "shards": (2, 128, 64)}, ((1, 64, 64), (2, 128, 64))),
    ],
)
def test_layouts(shape, inherited, asked, expected):
    axes = "ZYX"[-len(shape) :]
    assert choose_layout(shape, axes, np.dtype("u2"), inherited, **asked) == expected


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": 0},
        {"chunks": (8,)},
        {"chunks": 1.5},
        {"chunks": True},
        {"chunks": 10**6},
        {"chunks": 8, "shards": 12},
    ],
)
def test_a_bad_layout_is_refused_before_anything_is_written(tmp_path, layout):
    source = open_source(at(store(tmp_path / "in.zarr", noise((20, 20)))))
    with pytest.raises(ValueError, match=r"chunks|shards"):
        plan_target(source, at(tmp_path / "out.zarr"), dtypes=["u2"], axes=["YX"], **layout)
    assert at(tmp_path).children() == ["in.zarr"]


def test_shards_turn_a_version_2_array_into_version_3(tmp_path):
    path = store(tmp_path / "in.zarr", noise((40, 40)), zarr_format=2)
    out = zarr.open(convert(path, tmp_path / "out.zarr", chunks=8, shards=32))
    assert (out.chunks, out.shards) == ((8, 8), (32, 32))
    np.testing.assert_array_equal(out[...], noise((40, 40)))


@pytest.mark.parametrize("layout", ["v2", "v2 raw", "v3", "v3 blosc", "v3 shards"])
def test_a_truncated_chunk_is_named(tmp_path, layout):
    path = store(tmp_path / "in.zarr", noise((2, 16, 16)), chunks=(2, 16, 16), **LAYOUTS[layout])
    chunk = path / ("0.0.0" if "v2" in layout else "c/0/0/0")
    truncate(chunk)
    with pytest.raises(DamagedFileError, match=str(chunk)):
        read(path)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"shape": [10**9, 10**9]}, ValueError, "limit"),
        ({"chunks": [10**6, 10**6]}, ValueError, "limit"),
        ({"chunks": [0, 4]}, OSError, "in.zarr"),
        ({"dtype": "banana"}, OSError, "in.zarr"),
        ({"compressor": {"id": "banana"}}, OSError, "banana"),
    ],
)
def test_bad_metadata_is_refused_at_once(tmp_path, change, error, message):
    metadata = store(tmp_path / "in.zarr", noise((8, 8)), zarr_format=2) / ".zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | change))
    with pytest.raises(error, match=message):
        only(metadata.parent)


@pytest.mark.parametrize(("compressors", "share"), [("auto", 1.3), (None, 0.1)])
def test_a_giant_chunk_is_not_held_twice(tmp_path, compressors, share):
    data = np.tile(noise((64, 2048)), (32, 1))
    raster = only(store(tmp_path / "a", data, chunks=data.shape, compressors=compressors)).pixels
    box = whole(data.shape if compressors else (100, 100))
    tracemalloc.start()
    values = raster.read(box)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < share * data.nbytes
    np.testing.assert_array_equal(values, data[box])


def test_scratch_keeps_what_was_written_and_replaces_a_truncated_shard(tmp_path):
    data, place = noise((1030, 40), "f4"), at(tmp_path / "state")
    scratch_array(place, data.shape, "f4", (1024, 64)).write(whole(data.shape), data)
    truncate(tmp_path / "state/c/0/0")
    again = scratch_array(place, data.shape, "f4", (1024, 64))
    again.write(whole((1024, 40)), data[:1024])
    np.testing.assert_array_equal(zarr.open(again.location.path)[...], data)
    again.write(whole(data.shape), np.zeros_like(data))
    assert not again.read(whole(data.shape)).any()
    with pytest.raises(ValueError, match="whole units"):
        again.write(whole((8, 8)), data[:8, :8])
    with pytest.raises(ValueError, match="another job"):
        scratch_array(place, (5, 5), "f4", (5, 5))


def test_an_unfinished_output_does_not_open(tmp_path):
    source = open_source(at(store(tmp_path / "in.zarr", noise((20, 20)))))
    staged = at(tmp_path / "work/out.zarr")
    plan = plan_target(source, staged, dtypes=["u2"], axes=["YX"])
    plan.output(0, staged, None).write(whole((20, 20)), noise((20, 20)))
    with pytest.raises((KeyError, ValueError)):
        zarr.open(staged.path, mode="r")
    assert read_record(staged) is None


def test_the_users_nodata_is_declared_in_the_output(tmp_path):
    source = open_source(at(store(tmp_path / "in.zarr", noise((20, 20)))))
    source = replace(source, images=(replace(source.images[0], nodata=(9,)),))
    assert only(build(source, at(tmp_path / "out.zarr"))).nodata == (9,)


@pytest.mark.parametrize("side", [64, 6_400_000])
def test_the_fingerprint_notices_a_rewritten_chunk(tmp_path, side):
    array = zarr.create_array(tmp_path / "a", shape=(64, side), chunks=(32, 32), dtype="u2")
    array[:32, :64] = 1
    before = fingerprint(open_source(at(tmp_path / "a")))
    assert before == json.loads(json.dumps(fingerprint(open_source(at(tmp_path / "a")))))
    array[:32, 32:64] = noise((32, 32))
    after = fingerprint(open_source(at(tmp_path / "a")))
    assert [part for part in before if before[part] != after[part]] == ["contents"]


def tensorstore_at(path, driver="zarr3", **options):
    spec = {"driver": driver, "kvstore": {"driver": "file", "path": str(path)}}
    return tensorstore.open(spec | options, create=bool(options)).result()


def transposed(*order):
    return {"name": "transpose", "configuration": {"order": order}}


def sharded(chunks, *codecs):
    raw = {"name": "bytes", "configuration": {"endian": "little"}}
    config = {"chunk_shape": chunks, "codecs": codecs or [raw], "index_codecs": [raw, "crc32c"]}
    return {"name": "sharding_indexed", "configuration": config}


@pytest.mark.parametrize(
    "codecs",
    [
        [transposed(2, 1, 0), sharded([8, 4, 2])],
        [transposed(1, 2, 0), sharded([4, 8, 2])],
        [transposed(0, 2, 1), sharded([2, 4, 4])],  # which zarr-python accepts
        [transposed(1, 2, 0), transposed(1, 0, 2), sharded([8, 4, 2])],
        [transposed(1, 2, 0), sharded([8, 8, 2], transposed(2, 0, 1), sharded([1, 4, 2]))],
    ],
)
def test_shards_behind_a_transposition_are_read(tmp_path, codecs):
    data, grid = noise((5, 21, 30)), {"chunk_shape": [4, 16, 24]}
    data[:4, :8, :8] = 0
    metadata = {"shape": data.shape, "data_type": "uint16", "codecs": codecs}
    metadata["chunk_grid"] = {"name": "regular", "configuration": grid}
    tensorstore_at(tmp_path / "in.zarr", metadata=metadata).write(data).result()
    assert_windows_match(only(tmp_path / "in.zarr").pixels, data)
    out = convert(tmp_path / "in.zarr", tmp_path / "out.zarr")
    np.testing.assert_array_equal(tensorstore_at(out).read().result(), data)


@pytest.mark.parametrize(
    "change",
    [
        {"codecs": ["bytes", "banana"]},
        {"data_type": {"name": "optional", "configuration": {"name": "uint8"}}},
        {"chunk_grid": {"name": "rectilinear", "configuration": {}}},
        {"storage_transformers": [{"name": "banana"}]},
        {"compressor": {"id": "pickle"}},
    ],
)
def test_an_extension_that_cannot_be_read_is_not_called_damage(tmp_path, change):
    version, name = (2, ".zarray") if "compressor" in change else (3, "zarr.json")
    metadata = store(tmp_path / "in.zarr", noise((8, 8)), zarr_format=version) / name
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | change))
    with pytest.raises(UnsupportedError, match="which mgtiles cannot read"):
        only(metadata.parent)


def test_billions_of_tiny_chunks_are_refused(tmp_path):
    zarr.create_array(tmp_path / "a", shape=(10**5, 10**5), chunks=(1, 1), dtype="f4")
    with pytest.raises(UnsupportedError, match="10,000,000,000 chunks"):
        only(tmp_path / "a")


@pytest.mark.parametrize("shape", [(16, 20), (16, 20, 3)])
@pytest.mark.parametrize(("dtype", "absent"), [("f4", np.nan), ("i2", -9)])
def test_what_lerc_masks_is_absent(tmp_path, shape, dtype, absent):
    data, valid = noise(shape, dtype), np.tri(16, 20, dtype=bool)
    path = store(tmp_path / "a", data, chunks=shape, zarr_format=2, fill_value=-9)
    document = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps(document | {"compressor": {"id": "imagecodecs_lerc"}}))
    (path / ".".join("0" * len(shape))).write_bytes(imagecodecs.lerc_encode(data, masks=valid))
    data[~valid] = absent
    np.testing.assert_array_equal(read(path), data)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_all_metadata_is_strict_json(tmp_path, version):
    odd = {"missing_value": np.nan, "actual_range": [-np.inf, np.inf]}
    dataset = xr.Dataset({"v": (("y", "x"), noise((9, 9), "f4"), odd)}, attrs={"mean": np.nan})
    dataset.to_zarr(tmp_path / "in.zarr", zarr_format=version, consolidated=True)
    out = convert(tmp_path / "in.zarr", tmp_path / "out.zarr", record={"sigma": np.nan})
    for file in (*out.rglob(".z*"), *out.rglob("zarr.json")):
        json.loads(file.read_text(), parse_constant=pytest.fail)
    opened = tensorstore_at(out / "v", "zarr3" if version == 3 else "zarr")
    np.testing.assert_array_equal(opened.read().result(), dataset.v)
    again = xr.open_zarr(out, consolidated=True)
    np.testing.assert_array_equal(again.v, dataset.v)
    assert again.v.actual_range == ["-Infinity", "Infinity"]


def test_an_array_that_cannot_be_copied_is_refused_before_any_work(tmp_path):
    group = zarr.create_group(tmp_path / "in.zarr")
    group.create_array("raw", data=noise((9, 9)))
    group.create_array("times", data=noise((9,)))
    metadata = tmp_path / "in.zarr/times/zarr.json"
    metadata.write_text(metadata.read_text().replace('"regular"', '"rectilinear"'))
    source = open_source(at(tmp_path / "in.zarr"))
    with pytest.raises(UnsupportedError, match="times uses the chunk grid"):
        plan_target(source, at(tmp_path / "out.zarr"), dtypes=["u2"], axes=["YX"])


def test_a_geotiff_becomes_a_zarr_that_rioxarray_and_gdal_place(tmp_path):
    data, transform = noise((2, 20, 30)), rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    place = {"crs": "EPSG:32633", "transform": transform, "height": 20, "width": 30}
    with rasterio.open(
        tmp_path / "in.tif", "w", count=2, dtype="uint16", interleave="band", **place
    ) as file:
        file.write(data)
        file.descriptions, file.nodata = ("red", "near infrared"), 200
    out = convert(tmp_path / "in.tif", tmp_path / "out.geo.zarr")
    variable = xr.open_zarr(out, decode_coords="all").data
    np.testing.assert_array_equal(variable, data)
    assert variable[variable.dims[0]].values.tolist() == ["red", "near infrared"]
    assert (variable.rio.crs.to_epsg(), variable.rio.transform()) == (32633, transform)
    with rasterio.open(f'ZARR:"{out}":/data:1') as band:
        np.testing.assert_array_equal(band.read(1), data[1])
        assert (band.crs.to_epsg(), band.transform, band.nodata) == (32633, transform, 200)

    bare = convert(tmp_path / "in.tif", tmp_path / "bare.zarr")
    assert zarr.open_array(bare).attrs["spatial:transform"] == list(transform[:6])
    with rasterio.open(convert(bare, tmp_path / "back.tif")) as back:
        assert (back.crs.to_epsg(), back.transform) == (32633, transform)
