"""Which pages are taken: files of a set, and frames that were appended."""

import numpy as np
import pytest
import tifffile

from mgtiles.errors import DamagedFileError, UnsupportedError
from mgtiles.io import fingerprint, open_source
from mgtiles.io.formats.tiff import raster
from tests.io.formats.tiff.jobs import copy
from tests.io.helpers import at, noise, only, pixels, read, truncate

VALUES = noise((2, 2, 20, 30))
OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {}>{}</OME>'
IMAGE = (
    '<Image ID="Image:{0}" Name="well {0}"><Pixels ID="Pixels:{0}" DimensionOrder="XYZCT" '
    'Type="uint16" SizeX="30" SizeY="20" SizeZ="{1}" SizeC="1" SizeT="1">{2}</Pixels></Image>'
)
LINK = (
    '<TiffData FirstZ="{}" IFD="0" PlaneCount="2"><UUID FileName="p{}.ome.tif">{}</UUID></TiffData>'
)
KINDS = ["own UUID", "one UUID", "no UUID", "blank links", "companion", "first holds the XML"]


def write_set(folder, kind, *, as_one_stack=False):
    uuids = ["", ""] if kind == "blank links" else ["urn:0", "urn:1"]
    links = [LINK.format(2 * n * as_one_stack, n, uuids[n]) for n in range(2)]
    images = "".join(IMAGE.format(n, 2, link) for n, link in enumerate(links))
    images = IMAGE.format(0, 4, "".join(links)) if as_one_stack else images
    holder = "set.companion.ome" if kind == "companion" else "p0.ome.tif"
    (folder / holder).write_text(OME.format('UUID="urn:set"', images))
    for n in range(2):
        root = {"one UUID": 'UUID="urn:0"', "no UUID": "", "blank links": ""}
        is_pointer = kind == "companion" or (kind == "first holds the XML" and n)
        body = f'<BinaryOnly MetadataFile="{holder}"/>' if is_pointer else images
        xml = OME.format(root.get(kind, f'UUID="urn:{n}"'), body)
        tifffile.imwrite(
            folder / f"p{n}.ome.tif", VALUES[n], description=xml, metadata=None, datetime=True
        )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_series_is_the_one_that_the_named_file_holds(tmp_path, kind):
    write_set(tmp_path, kind)
    for n in range(2):
        assert f"took series {n} of 2" in copy(tmp_path / f"p{n}.ome.tif", tmp_path / f"{n}.tif")
        with tifffile.TiffFile(tmp_path / f"{n}.tif") as out:
            assert out.series[0].name == f"well {n}"
            np.testing.assert_array_equal(out.asarray(), VALUES[n])
    np.testing.assert_array_equal(read(tmp_path / "p1.ome.tif", series=0), VALUES[0])
    np.testing.assert_array_equal(read(tmp_path / "p1.ome.tif", series="all"), VALUES)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stack_in_two_files_is_the_same_from_either(tmp_path, kind):
    write_set(tmp_path, kind, as_one_stack=True)
    for n in range(2):
        np.testing.assert_array_equal(read(tmp_path / f"p{n}.ome.tif"), VALUES.reshape(4, 20, 30))


def test_a_renamed_file_without_its_fellows_keeps_its_own_metadata(tmp_path):
    write_set(tmp_path, "own UUID")
    (tmp_path / "p0.ome.tif").unlink()
    copy((tmp_path / "p1.ome.tif").rename(tmp_path / "new.ome.tif"), tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as out:
        assert out.series[0].name == "well 1"
        np.testing.assert_array_equal(out.asarray(), VALUES[1])


def test_a_file_that_its_xml_does_not_list_is_refused(tmp_path):
    write_set(tmp_path, "no UUID")
    (tmp_path / "new.ome.tif").write_bytes((tmp_path / "p1.ome.tif").read_bytes())
    with pytest.raises(UnsupportedError, match="none in this file"):
        only(tmp_path / "new.ome.tif")


def test_a_job_that_took_the_first_series_by_default_is_not_continued(tmp_path):
    write_set(tmp_path, "own UUID")
    as_before, now = (open_source(at(tmp_path / "p1.ome.tif"), series=n) for n in (0, None))
    assert fingerprint(as_before) != fingerprint(now)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"ome": True}])
@pytest.mark.parametrize("colour", [(), (3,)])
def test_frames_appended_one_by_one_can_all_be_taken(tmp_path, options, colour):
    frames = noise((6, 20, 30, *colour), "u1")
    tifffile.imwrite(tmp_path / "in.tif", frames[0], **options)
    later = {"metadata": None} if "ome" in options else options
    for frame in frames[1:]:
        tifffile.imwrite(tmp_path / "in.tif", frame, append="force", **later)
    assert 'series="all"' in copy(tmp_path / "in.tif", tmp_path / "first.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "first.tif"), frames[0])
    assert copy(tmp_path / "in.tif", tmp_path / "all.tif", series="all") == ""
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "all.tif"), frames)


def test_batches_of_any_length_are_joined_and_other_shapes_named(tmp_path):
    frames = noise((8, 20, 30))
    for batch in (frames[:5], noise((4, 4)), frames[5], frames[6:]):
        tifffile.imwrite(tmp_path / "in.tif", batch, append=True, photometric="minisblack")
    assert "left out 1 series" in copy(tmp_path / "in.tif", tmp_path / "out.tif", series="all")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), frames)
    truncate(tmp_path / "in.tif", 0.7)
    with pytest.raises(DamagedFileError):
        read(tmp_path / "in.tif", series="all")


@pytest.mark.parametrize("in_a_new_process", [False, True])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "tile": (16, 16)}])
def test_a_file_that_vanishes_or_is_replaced_is_never_read(tmp_path, options, in_a_new_process):
    tifffile.imwrite(tmp_path / "in.tif", VALUES[0], **options)
    image = only(tmp_path / "in.tif")
    if in_a_new_process:
        raster._cached_planes.clear()
    (tmp_path / "in.tif").unlink()
    with pytest.raises(OSError, match=r"in\.tif has disappeared"):
        pixels(image)
    tifffile.imwrite(tmp_path / "in.tif", VALUES[1], description="another", **options)
    with pytest.raises(OSError, match=r"in\.tif has changed"):
        pixels(image)


@pytest.mark.parametrize("in_a_new_process", [False, True])
def test_a_part_that_vanishes_is_never_read_as_zeros(tmp_path, in_a_new_process):
    write_set(tmp_path, "own UUID", as_one_stack=True)
    image = only(tmp_path / "p0.ome.tif")
    if in_a_new_process:
        raster._cached_planes.clear()
    (tmp_path / "p1.ome.tif").unlink()
    with pytest.raises(OSError, match=r"p1\.ome\.tif"):
        pixels(image)
