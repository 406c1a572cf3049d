"""Sources of several kinds, and the pixels of any output."""

import zarr

from mgtiles import io


def pixels(path):
    """Return the pixels of any format, and of every array of a group, as lists."""
    if (path / "zarr.json").exists() and isinstance(group := zarr.open(path, mode="r"), zarr.Group):
        return [array[...].tolist() for _, array in sorted(group.arrays())]
    raster = io.open_source(io.parse_location(path)).images[0].pixels
    return raster.read(tuple(slice(0, size) for size in raster.shape)).tolist()


def save_dataset(path, **images):
    group = zarr.create_group(path)
    for name, values in images.items():
        group.create_array(name, data=values, chunks=(32, 32), dimension_names=("y", "x"))
    return path


def save_pyramid(path, image):
    save_dataset(path, **{"0": image, "1": image[::2, ::2]})
    datasets = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [2**n] * 2}]}
        for n in (0, 1)
    ]
    axes = [{"name": name, "type": "space"} for name in "yx"]
    ome = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    zarr.open_group(path).attrs["ome"] = ome
    return path
