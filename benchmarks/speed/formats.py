"""One volume in each container, denoised into the same format, against Zarr to Zarr."""

import shutil
import time
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import imagecodecs
import mrcfile
import netCDF4
import nibabel
import numpy as np
import tifffile
import zarr

import mgtiles
from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench

SLICES, SIDE = 9, 2048


def _zarr(path: Path, volume: Any) -> None:
    zarr.create_array(path, data=volume, chunks=(1, 512, 512))


def _slices(path: Path, volume: Any, suffix: str) -> None:
    path.mkdir()
    write = tifffile.imwrite if suffix == "tif" else partial(imagecodecs.imwrite, level=1)
    for number, values in enumerate(volume):
        write(path / f"z{number}.{suffix}", values)


def _hdf5(path: Path, volume: Any, **storage: Any) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/data/data", data=volume, **storage)


def _imaris(path: Path, volume: Any) -> None:
    with h5py.File(path, "w") as file:
        name = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"
        file.create_dataset(name, data=volume, chunks=(8, 256, 256), compression=1)
        sides = file.create_group("DataSetInfo/Image").attrs
        for letter, length in zip("ZYX", volume.shape, strict=True):
            sides[letter] = np.frombuffer(str(length).encode(), "S1")


def _netcdf(path: Path, volume: Any, model: str, **storage: Any) -> None:
    with netCDF4.Dataset(path, "w", format=model) as file:
        for name, length in zip("zyx", volume.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("v", volume.dtype, ("z", "y", "x"), **storage)[:] = volume


def _nifti(path: Path, volume: Any) -> None:
    nibabel.Nifti1Image(volume.T, np.eye(4)).to_filename(path)


# What a row is called, the source's name and the target's, and how other software writes it.
SOURCES = [
    ("Zarr", "a.zarr", "a.zarr", _zarr),
    ("TIFF slices", "tiffs", "tiffs", partial(_slices, suffix="tif")),
    ("PNG slices, to TIFF slices", "pngs", "pngs", partial(_slices, suffix="png")),
    ("HDF5", "a.h5", "a.h5", _hdf5),
    (
        "HDF5, a Deflate chunk per slice",
        "b.h5",
        "b.h5",
        partial(_hdf5, chunks=(1, SIDE, SIDE), compression=1, shuffle=True),
    ),
    ("Imaris, Deflate, to OME-Zarr", "a.ims", "a.ome.zarr", _imaris),
    ("NetCDF 3", "a.nc", "a.nc", partial(_netcdf, model="NETCDF3_64BIT_DATA")),
    (
        "NetCDF 4, Deflate",
        "b.nc",
        "b.nc",
        partial(_netcdf, model="NETCDF4", zlib=True, complevel=1),
    ),
    ("MRC", "a.mrc", "a.mrc", mrcfile.write),
    ("NIfTI", "a.nii", "a.nii", _nifti),
    ("NIfTI, gzip", "a.nii.gz", "a.nii.gz", _nifti),
]


def run(bench: Bench) -> str:
    across = int(SLICES**0.5)
    tiles = mosaic.in_memory(across * SIDE).reshape(across, SIDE, across, SIDE)
    volume = tiles.swapaxes(1, 2).reshape(SLICES, SIDE, SIDE)
    for _, name, _, write in SOURCES:
        write(bench.folder / name, volume)

    def job(source: str, target: str, client: Any) -> None:
        folder = bench.folder / f"out-{time.monotonic_ns()}"
        options = {"client": client, "device": bench.device, "progress": False}
        mgtiles.denoise_file(bench.folder / source, folder / target, **options)
        shutil.rmtree(folder)

    with bench.cluster() as client:
        job("a.zarr", "a.zarr", client)  # else the first row would pay for the imports
        raced = bench.race({row[0]: partial(job, row[1], row[2], client) for row in SOURCES})
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / raced['Zarr'][0]:.2f} x"]
        for name, (seconds, _) in raced.items()
    ]
    return table([f"{SLICES} x {SIDE} x {SIDE}, uint16", "s", "against Zarr"], rows)
