"""Small labelled images, written by other people's software."""

import ngff_zarr
import numpy as np
import rasterio
import tifffile
import xarray as xr

from tests.images import noisy, photograph

CHANNELS = ["DAPI", "GFP", "RFP"]
# Each channel has its own noise level: 10, 20 and 30.
STACK = np.stack(
    [
        noisy(np.stack([photograph(64, 80) + 9 * t + 200 for t in range(5)]), 10 * c, c)
        for c in (1, 2, 3)
    ],
    axis=1,
).astype(np.uint16)
TRANSFORM = rasterio.Affine(30, 0, 500000, 0, -30, 4100000)


def ome_tiff(folder):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "TimeIncrement": 2.0}
    metadata = {"axes": "TCYX", "Channel": {"Name": CHANNELS}, **sizes}
    tifffile.imwrite(folder / "in.ome.tif", STACK, photometric="minisblack", metadata=metadata)
    return folder / "in.ome.tif"


def ome_zarr(folder):
    scale, start = {"t": 2.0, "y": 0.25, "x": 0.5}, {"t": 0.0, "y": 100.0, "x": 200.0}
    image = ngff_zarr.to_ngff_image(STACK, "tcyx", scale, start)
    pyramid = ngff_zarr.to_multiscales(image, scale_factors=[])
    window = ngff_zarr.OmeroWindow(0, 999, 0, 999)
    channels = [ngff_zarr.OmeroChannel("FF0000", window, name) for name in CHANNELS]
    pyramid.metadata.omero = ngff_zarr.Omero(channels)
    ngff_zarr.to_ngff_zarr(folder / "in.ome.zarr", pyramid, version="0.5")
    return folder / "in.ome.zarr"


def geotiff(folder):
    layout = {"count": 3, "height": 64, "width": 80, "dtype": "uint16", "nodata": 0}
    with rasterio.open(
        folder / "map.tif", "w", crs="EPSG:32611", transform=TRANSFORM, **layout
    ) as file:
        file.write(STACK[0])
        file.descriptions = ("blue", "red", "nir")
    return folder / "map.tif"


def dataset():
    """Two measurements, one of them packed, beside variables that must not be denoised."""
    patches = np.kron(np.arange(20).reshape(4, 5), np.ones((16, 16))).astype(np.float32)
    patches[0, 0] = np.nan
    grid = ("lat", "lon")
    data = xr.Dataset(
        {
            "sst": (("time", *grid), STACK[:, 0] * 0.01 + 270, {"units": "K"}),
            "height": (grid, STACK[0, 1].astype(np.float32), {"units": "m"}),
            "basin": (grid, patches),
            "quality": (grid, STACK[0, 2] % 3, {"flag_values": [0, 1, 2]}),
            "tide": ("time", np.arange(5.0)),
        },
        {
            "time": np.datetime64("2020-01-01", "ns") + np.arange(5) * np.timedelta64(1, "D"),
            "lat": ("lat", np.linspace(10, 16.3, 64), {"units": "degrees_north"}),
            "lon": ("lon", np.linspace(0, 7.9, 80), {"units": "degrees_east"}),
            "area": (grid, STACK[1, 1].astype(np.float32)),
        },
        {"title": "a survey"},
    )
    data["sst"][:, :3] = np.nan
    data.sst.encoding = {
        "dtype": "int16",
        "scale_factor": 0.01,
        "add_offset": 270.0,
        "_FillValue": -1,
    }
    data.basin.encoding = {"dtype": "int16", "_FillValue": -1}
    return data


def stored_dataset(folder, name):
    if name.endswith(".nc"):
        dataset().to_netcdf(folder / name)
    else:
        dataset().to_zarr(folder / name, zarr_format=2 if "2" in name else 3, consolidated=False)
    return folder / name


def read_dataset(path):
    options = {"engine": "zarr", "consolidated": False} if path.suffix == ".zarr" else {}
    return xr.load_dataset(path, **options)
