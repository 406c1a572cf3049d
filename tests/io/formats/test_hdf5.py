import os

import h5py
import hdf5plugin
import numpy as np
import pytest

from mgtiles.errors import DamagedFileError, InputError, UnsupportedError
from mgtiles.io import check_target, open_source, read_record
from tests.io.helpers import RECORD, assert_windows_match, at, convert, noise, only, pixels, read

VOLUME = noise((3, 150, 170))


def write(path, **datasets):
    with h5py.File(path, "a") as file:
        for name, value in datasets.items():
            file[name.replace("__", "/")] = value
    return path


def virtual(folder, *, slices=3):
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    for z in range(slices):
        write(folder / f"part{z}.h5", frame=VOLUME[z])
        layout[z] = h5py.VirtualSource(f"part{z}.h5", "frame", VOLUME.shape[1:])
    with h5py.File(folder / "master.h5", "w") as file:
        file.create_virtual_dataset("data", layout, fillvalue=999)
    return folder / "master.h5"


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"chunks": (2, 100, 90), "compression": "gzip", "shuffle": True, "dtype": ">u2"},
        {"chunks": (2, 100, 90), "compression": "gzip"},
        {"chunks": (1, 9, 9), "compression": "gzip", "fletcher32": True},
        {"chunks": (1, 150, 170), **hdf5plugin.Bitshuffle()},
    ],
)
def test_windows_are_read_and_written_back(tmp_path, storage):
    with h5py.File(tmp_path / "in.h5", "w", userblock_size=512) as file:
        file.create_dataset("a/b", data=VOLUME, **storage)
    assert_windows_match(only(tmp_path / "in.h5").pixels, VOLUME)
    out = convert(tmp_path / "in.h5", tmp_path / "out.h5", change=lambda values: values + 1)
    with h5py.File(out) as file:
        np.testing.assert_array_equal(file["a/b"], VOLUME + 1)
        assert file["a/b"].compression == ("gzip" if storage else None)
    assert read_record(at(out)) == RECORD


def test_chunks_that_were_never_written_are_fill_and_are_named(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        options = {"chunks": (1, 150, 170), "compression": "gzip", "fillvalue": 999}
        file.create_dataset("data", VOLUME.shape, "u2", **options)[1] = VOLUME[1]
        expected = file["data"][()]
    image = only(tmp_path / "in.h5")
    assert_windows_match(image.pixels, expected)
    assert image.nodata == (999,)
    assert "66.7% of data was never written" in image.notes[-1]


def test_which_dataset_is_taken(tmp_path):
    path = write(tmp_path / "in.nxs", entry__plot__counts=VOLUME, matrix=np.eye(4))
    write(path, pixel_mask=VOLUME[0] % 2, positions=np.ones((100, 3)))
    assert only(path).name == "entry/plot/counts"
    write(path, entry__dark=VOLUME[0])
    with pytest.raises(UnsupportedError, match=r"entry/dark \(150, 170\), entry/plot/counts"):
        only(path)
    for name in ("dark", "/entry/dark"):
        assert only(path, variable=name).name == "entry/dark"
    with pytest.raises(InputError, match="must be among"):
        only(path, variable="light")
    with h5py.File(path, "a") as file:
        file["entry"].attrs["NX_class"] = "NXentry"
        file["entry/plot"].attrs.update(NX_class="NXdata", signal="counts", axes=["y", "x", "time"])
        file["entry/plot/x"] = np.arange(150) * 0.5
        file["entry/plot/x"].attrs["units"] = "mm"
    image = only(path)
    assert (image.name, image.axes) == ("entry/plot/counts", "YXT")
    assert image.metadata.spacing == {"X": (0.5, "millimeter")}


def test_the_default_of_nexus_decides_between_entries(tmp_path):
    path = write(tmp_path / "in.nxs", a__data__v=VOLUME, b__data__v=VOLUME)
    with h5py.File(path, "a") as file:
        for name in "ab":
            file[name].attrs["NX_class"] = "NXentry"
            file[name]["data"].attrs["NX_class"] = "NXdata"
            file[name]["data/v"].attrs["signal"] = 1
    with pytest.raises(UnsupportedError, match="several images"):
        only(path)
    with h5py.File(path, "a") as file:
        file.attrs["default"] = "b"
    assert only(path).name == "b/data/v"


def test_the_rest_of_the_file_is_copied(tmp_path):
    write(tmp_path / "flats.h5", flat=VOLUME[0])
    path = write(tmp_path / "in.h5", scan__data=VOLUME, scan__z=[1.0, 2, 4], title="größe")
    write(path, soft=h5py.SoftLink("/scan/data"), flat=h5py.ExternalLink("flats.h5", "flat"))
    with h5py.File(path, "a") as file:
        file["twin"], file["scan/circle"] = file["scan/data"], file["scan"]
        file["scan/z"].make_scale("z")
        file["scan/data"].dims[0].attach_scale(file["scan/z"])
        file["scan/data"].attrs.update(units="counts", _FillValue=np.uint16(7), big=np.arange(999))
        file["scan"].attrs.update(main=file["scan/data"].ref, names=["a", "b"], no=h5py.Empty("f"))
        file["cells"] = np.array([file["scan/z"].ref], h5py.ref_dtype)
        file["table"] = np.ones(2, [("a", "i4"), ("b", "S3")])
    options = {"variable": "scan/data", "dtype": "f4", "change": lambda values: values + 0.5}
    with h5py.File(convert(path, tmp_path / "sub/out.h5", **options)) as out:
        for name in ("scan/data", "twin", "soft", "scan/circle/data", out["scan"].attrs["main"]):
            np.testing.assert_array_equal(out[name], VOLUME + 0.5)
        np.testing.assert_array_equal(out["flat"], VOLUME[0])
        assert out["scan/data"].dims[0][0] == out[out["cells"][0]] == out["scan/z"]
        assert out["scan/z"].is_scale
        assert out["scan/data"].attrs["_FillValue"].dtype == "f4"
        assert out["scan/data"].attrs["units"] == "counts"
        assert list(out["scan"].attrs["names"]) == ["a", "b"]
        assert out["title"].asstr()[()] == "größe"
        assert out["table"]["a"].tolist() == [1, 1]


def test_an_image_in_a_linked_file_is_read_and_never_written_to(tmp_path):
    inner = write(tmp_path / "detector.h5", raw__frames=VOLUME, raw__count=3)
    path = write(tmp_path / "in.h5", entry=h5py.ExternalLink("detector.h5", "/raw"))
    assert at(inner) in open_source(at(path)).files()
    with pytest.raises(InputError, match="a part of the source"):
        check_target(at(path), at(inner), overwrite=True)
    out = convert(path, tmp_path / "out.h5", change=lambda values: values + 1)
    np.testing.assert_array_equal(read(inner), VOLUME)
    inner.unlink()
    np.testing.assert_array_equal(read(out), VOLUME + 1)
    with pytest.raises(FileNotFoundError, match=r"detector\.h5, which is missing"):
        only(path)


def test_a_missing_source_of_a_virtual_dataset_is_never_read_as_fill(tmp_path):
    image = only(virtual(tmp_path))
    assert_windows_match(image.pixels, VOLUME)
    (tmp_path / "part1.h5").rename(tmp_path / "away")
    with pytest.raises(OSError, match=r"part1\.h5"):
        pixels(image)
    with pytest.raises(FileNotFoundError, match=r"part1\.h5, which is missing"):
        only(tmp_path / "master.h5")
    write(tmp_path / "part1.h5", renamed=VOLUME[1])
    with pytest.raises(OSError, match="has no dataset frame"):
        only(tmp_path / "master.h5")


def test_the_gaps_of_a_virtual_dataset_are_absent(tmp_path):
    image = only(virtual(tmp_path, slices=2))
    assert image.nodata == (999,)
    assert "33.3%" in image.notes[-1]


def test_a_virtual_dataset_that_grows_with_its_source(tmp_path):
    limits, everything = (None, *VOLUME.shape[1:]), slice(h5py.h5s.UNLIMITED)
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file.create_dataset("v", data=VOLUME, maxshape=limits)
    layout = h5py.VirtualLayout(VOLUME.shape, "u2", limits)
    layout[everything] = h5py.VirtualSource("part.h5", "v", VOLUME.shape, "u2", limits)[everything]
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_virtual_dataset("v", layout)
    assert not only(tmp_path / "in.h5").notes
    np.testing.assert_array_equal(read(tmp_path / "in.h5"), VOLUME)


@pytest.mark.parametrize("options", [{"mode": "r+"}, {"locking": False}, {"locking": True}])
def test_the_user_may_have_the_file_open(tmp_path, options):
    with h5py.File(write(tmp_path / "in.h5", v=VOLUME), **options):
        np.testing.assert_array_equal(read(tmp_path / "in.h5"), VOLUME)


def test_values_in_a_raw_file_are_found_beside_it_and_must_be_whole(tmp_path):
    VOLUME.tofile(tmp_path / "raw.bin")
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("v", VOLUME.shape, "u2", external=[("raw.bin", 0, h5py.h5f.UNLIMITED)])
    np.testing.assert_array_equal(read(tmp_path / "in.h5"), VOLUME)
    os.truncate(tmp_path / "raw.bin", 1000)
    with pytest.raises(DamagedFileError, match=r"raw\.bin"):
        only(tmp_path / "in.h5")


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        options = {"chunks": (9, 9), "compression": 45678, "allow_unknown_filter": True}
        file.create_dataset("v", (9, 9), "u1", **options).id.write_direct_chunk((0, 0), b"abc")
    with pytest.raises(UnsupportedError, match="filter 45678"):
        only(tmp_path / "in.h5")


def test_a_damaged_chunk_is_named(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        data = file.create_dataset("v", data=VOLUME, chunks=(1, 150, 170), compression="gzip")
        start = data.id.get_chunk_info(1).byte_offset
    with (tmp_path / "in.h5").open("r+b") as file:
        file.seek(start + 500)
        file.write(bytes(8))
    with pytest.raises(DamagedFileError, match=r"/v in .*in\.h5"):
        read(tmp_path / "in.h5")


@pytest.mark.parametrize(
    ("shape", "message"), [((2**20,) * 3, "the limit is"), ((2**20,) * 2, "no pixel was ever")]
)
def test_an_absurd_shape_is_refused(tmp_path, shape, message):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("v", shape, "u1", chunks=(64,) * len(shape))
    with pytest.raises(UnsupportedError, match=message):
        only(tmp_path / "in.h5")


def imaris(path, values):
    """As Imaris writes it: padded to whole chunks, with each text an array of characters."""

    def describe(group, **texts):
        for name, text in texts.items():
            group.attrs[name] = np.frombuffer(str(text).encode(), "S1")

    times, channels, depth, rows, columns = values.shape
    with h5py.File(path, "w") as file:
        for level, time, channel in np.ndindex(2, times, channels):
            volume = values[time, channel, :, :: level + 1, :: level + 1]
            group = file.create_group(
                f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"
            )
            describe(
                group, **{f"ImageSize{a}": n for a, n in zip("ZYX", volume.shape, strict=True)}
            )
            group["Data"] = np.pad(volume, [(0, -n % 16) for n in volume.shape])
        extent = {"ExtMin0": 10, "ExtMax0": 10 + columns / 2, "ExtMin2": 0, "ExtMax2": 2 * depth}
        image = file.create_group("DataSetInfo/Image")
        describe(image, X=columns, Y=rows, Z=depth, Unit="um", **extent)
        for channel, name in enumerate(["DAPI", "α-tubulin"]):  # noqa: RUF001
            describe(file.create_group(f"DataSetInfo/Channel {channel}"), Name=name, Color="0 1 0")
    return path


def test_imaris_is_read_without_its_padding(tmp_path):
    values = noise((11, 2, 3, 20, 30))
    image = only(imaris(tmp_path / "cell.ims", values))
    assert_windows_match(image.pixels, values)
    metadata = image.metadata
    assert (image.axes, metadata.levels) == ("TCZYX", ((11, 2, 3, 10, 15),))
    assert metadata.channel_names == ("DAPI", "α-tubulin")  # noqa: RUF001
    assert metadata.channel_colours == ("00FF00", "00FF00")
    assert metadata.spacing == {"X": (0.5, "micrometer"), "Z": (2.0, "micrometer")}
    assert metadata.origin == {"X": 10.25, "Z": 1.0}
    with pytest.raises(UnsupportedError, match="Imaris files cannot be written"):
        convert(tmp_path / "cell.ims", tmp_path / "out.ims")
