"""`select` gives what denoising the part alone gives, and its metadata follows."""

from functools import partial

import dask.array as da
import ngff_zarr
import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr

import mgtiles
from tests.api import sources
from tests.api.sources import STACK
from tests.images import load, noisy, photograph, save

PART = "T=2:4,C=RFP,DAPI,Y=10:50,X=20::2"


@pytest.fixture(scope="module")
def expected():
    return mgtiles.denoise(STACK[2:4, [2, 0], 10:50, 20::2], axes="TCYX")


@pytest.mark.parametrize(
    ("make", "start"), [(sources.ome_tiff, (0, 0)), (sources.ome_zarr, (100, 200))]
)
def test_to_ome_zarr(make, start, expected, tmp_path):
    mgtiles.denoise_file(make(tmp_path), tmp_path / "out.ome.zarr", select=PART)
    found = ngff_zarr.from_ngff_zarr(tmp_path / "out.ome.zarr")
    image = found.images[0]
    np.testing.assert_allclose(image.data, expected, atol=1)
    assert [channel.label for channel in found.metadata.omero.channels] == ["RFP", "DAPI"]
    assert [image.scale[axis] for axis in "tyx"] == [2, 0.25, 1]
    assert [image.translation[axis] for axis in "tyx"] == [4, start[0] + 2.5, start[1] + 10]


def test_to_ome_tiff(expected, tmp_path):
    mgtiles.denoise_file(sources.ome_tiff(tmp_path), tmp_path / "out.ome.tif", select=PART)
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as file:
        np.testing.assert_allclose(file.asarray(), expected, atol=1)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["Name"] for channel in pixels["Channel"]] == ["RFP", "DAPI"]
    assert (pixels["SizeT"], pixels["PhysicalSizeX"], pixels["PhysicalSizeY"]) == (2, 1, 0.25)
    first = np.ravel(pixels["Plane"])[0]
    assert (first["PositionY"], first["PositionX"], first["DeltaT"]) == (2.5, 10, 4)


def test_a_region_of_a_map_stays_in_place(tmp_path):
    mgtiles.denoise_file(
        sources.geotiff(tmp_path), tmp_path / "out.tif", select="C=nir,Y=8:,X=3::2"
    )
    with rasterio.open(tmp_path / "map.tif") as whole, rasterio.open(tmp_path / "out.tif") as part:
        assert (part.crs, part.nodata, part.descriptions) == (whole.crs, 0, ("nir",))
        assert part.xy(5, 7) == whole.xy(13, 17)
        np.testing.assert_allclose(part.read(1), mgtiles.denoise(STACK[0, 2, 8:, 3::2]), atol=1)


@pytest.mark.parametrize("name", ["in.nc", "in2.zarr", "in3.zarr"])
def test_a_dataset_s_other_variables_are_cut_too(name, tmp_path):
    source, cut = sources.stored_dataset(tmp_path, name), {"time": slice(1, 3), "lat": slice(2, 40)}
    mgtiles.denoise_file(source, tmp_path / f"out-{name}", select=cut)
    found = sources.read_dataset(tmp_path / f"out-{name}").drop_attrs(deep=False)
    wanted = mgtiles.denoise(sources.read_dataset(source).isel(cut)).drop_attrs(deep=False)
    xr.testing.assert_allclose(found, wanted, atol=0.011)
    images = ["sst", "height"]
    xr.testing.assert_identical(found.drop_vars(images), wanted.drop_vars(images))


def test_a_narrow_region_is_not_taken_for_channels(tmp_path):
    volume = noisy(np.stack([photograph(64, 80)] * 6))
    np.save(tmp_path / "in.npy", volume)
    report = mgtiles.denoise_file(
        tmp_path / "in.npy", tmp_path / "out.npy", select="X=:3", sigma=20
    )
    assert len(report.sigma) == 1
    wanted = mgtiles.denoise(volume[..., :3], axes="ZYX", sigma=20)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), wanted)


def test_one_colour_of_a_photograph_is_grey(tmp_path):
    from PIL import Image

    colour = noisy(np.dstack([photograph(64, 80)] * 3)).clip(0, 255).astype(np.uint8)
    Image.fromarray(colour).save(tmp_path / "in.png")
    mgtiles.denoise_file(tmp_path / "in.png", tmp_path / "out.png", select="C=green")
    np.testing.assert_array_equal(Image.open(tmp_path / "out.png"), mgtiles.denoise(colour[..., 1]))


def test_resume_compares_the_selection(tmp_path):
    source, target = save(tmp_path / "in.zarr", STACK[:, 0]), tmp_path / "out.zarr"
    first = mgtiles.denoise_file(source, target, select={"Z": slice(0, 2), "Y": slice(9)})
    assert zarr.open_array(target).attrs["mgtiles"]["settings"]["select"] == "Y=:9,Z=0:2"
    assert mgtiles.denoise_file(source, target, select="Y=:9,Z=0:2", resume=True) == first
    for other in ("Y=:9,Z=2:4", None):
        with pytest.raises(FileExistsError, match="select was"):
            mgtiles.denoise_file(source, target, select=other, resume=True)
    assert load(target).shape == (2, 9, 80)


def test_a_stopped_job_resumes_only_with_its_own_selection(tmp_path):
    def stop(progress):
        raise KeyboardInterrupt

    job = partial(
        mgtiles.denoise_file, save(tmp_path / "in.zarr", STACK[:, 0]), tmp_path / "out.zarr"
    )
    with pytest.raises(KeyboardInterrupt):
        job(select="Z=0:2", callback=stop)
    with pytest.raises(ValueError, match="select was 'Z=0:2' and is now 'Z=2:4'"):
        job(select="Z=2:4", resume=True)
    job(select="Z=0:2", resume=True)
    np.testing.assert_array_equal(load(tmp_path / "out.zarr"), mgtiles.denoise(STACK[:2, 0]))


def test_in_memory_an_index_drops_its_axis():
    wanted, part = mgtiles.denoise(STACK[2:4, 1]), {"T": slice(2, 4), "C": 1}
    for array in (STACK, da.from_array(STACK), zarr.array(STACK)):
        np.testing.assert_array_equal(mgtiles.denoise(array, axes="TCYX", select=part), wanted)
    labelled = xr.DataArray(STACK, {"band": sources.CHANNELS}, ("time", "band", "y", "x"))
    found = mgtiles.denoise(labelled, select="time=2:4,C=GFP")
    xr.testing.assert_identical(found, labelled[2:4, 1].copy(data=wanted))
