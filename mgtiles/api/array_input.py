"""What `denoise` takes, as images, and their results back in the same form."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgtiles.api import labelled
from mgtiles.arrays.boxes import Box, Shape, whole
from mgtiles.arrays.kinds import is_dask, is_on_gpu
from mgtiles.arrays.raster import MemoryRaster, Raster
from mgtiles.arrays.selection import Indices, SelectedRaster, as_index, is_whole, take
from mgtiles.errors import InputError, InputTypeError, RefusalError
from mgtiles.io import Image
from mgtiles.jobs.arrays import as_raster
from mgtiles.jobs.selection import image_axes, indexed_axes, selected_image, shared_indices
from mgtiles.settings import Part, Settings


@dataclass(frozen=True)
class ArrayInput:
    """An array or a `Dataset`, cut to a selection. Making one reads no image into memory."""

    data: Any
    images: tuple[Image, ...]
    variables: tuple[Any, ...] = ()  # of a Dataset, the name of each image
    notes: tuple[str, ...] = ()
    indices: tuple[Indices, ...] = ()  # of each image in the input, if a part is selected
    dropped: tuple[Any, ...] = ()  # the axes or dimensions that an index took, which results lack

    @classmethod
    def of(cls, data: Any, part: Part, settings: Settings) -> ArrayInput:
        if labelled.is_dataset(data):
            names, notes = labelled.image_names(data, part.variable)
            images = tuple(labelled.image_of(data[name], str(name)) for name in names)
            given = cls(data, images, tuple(names), notes)
        elif part.variable is not None:
            raise InputError("variable applies to an xarray Dataset or a file, not to one array")
        else:
            data = _sliceable(data)
            given = cls(data, (_image_of(data),))
        return given._selected(part, settings) if part.select else given

    def _selected(self, part: Part, settings: Settings) -> ArrayInput:
        selection = part.select or {}
        layouts = [image_axes(image, settings) for image in self.images]
        found = shared_indices(self.images, layouts, selection)
        cuts: dict[Any, Any] = {}
        dropped, images = [], []
        for image, axes, indices, array in zip(
            self.images, layouts, found, self.arrays, strict=True
        ):
            labels = array.dims if labelled.is_labelled(array) else range(array.ndim)
            cuts |= dict(zip(labels, map(as_index, indices), strict=True))
            dropped += [labels[axis] for axis in indexed_axes(selection, image, axes)]
            if not is_whole(indices, array.shape):
                image = selected_image(image, axes, indices, SelectedRaster(image.pixels, indices))
            images.append(image)
        if self.variables or labelled.is_labelled(self.data):
            data = self.data.isel(cuts)
        elif isinstance(self.data, np.ndarray) or is_dask(self.data) or is_on_gpu(self.data):
            data = take(self.data, found[0])
        else:
            data = _InItsFile(images[0].pixels)
        return replace(self, data=data, images=tuple(images), indices=found, dropped=tuple(dropped))

    @property
    def arrays(self) -> list[Any]:
        """The array of each image."""
        return [self.data[name] for name in self.variables] or [self.data]

    def loaded(self, index: int) -> Image:
        """Return an image with pixels in memory or in Dask, as a job needs them."""
        return replace(
            self.images[index], pixels=as_raster(labelled.unlabelled(self.arrays[index]))
        )

    def dask_array(self, index: int) -> Any:
        """Return the Dask array that holds an image, or None."""
        array = self.arrays[index]
        array = array.data if labelled.is_labelled(array) and array.chunks is not None else array
        return array if is_dask(array) else None

    def result(self, pixels: Sequence[Any]) -> Any:
        """Return the input with these pixels, one array for each image."""
        results = list(map(labelled.labelled_like, self.arrays, pixels))
        if self.variables:
            changed = zip(self.variables, (result.variable for result in results), strict=True)
            return self.data.assign(dict(changed)).isel(dict.fromkeys(self.dropped, 0))
        (result,) = results
        if not self.dropped:
            return result
        if labelled.is_labelled(result):
            return result.isel(dict.fromkeys(self.dropped, 0))
        return result[tuple(0 if a in self.dropped else slice(None) for a in range(result.ndim))]


def as_image(array: Any) -> Image:
    """Return one array of any kind as an image with pixels in memory or in Dask."""
    if labelled.is_dataset(array):
        raise InputTypeError("expected one array, not a Dataset: pick one, as in dataset['name']")
    return ArrayInput.of(array, Part(), Settings()).loaded(0)


def _sliceable(array: Any) -> Any:
    """Return `array` as it is if it has a shape and takes slices, and else as an array."""
    if isinstance(array, str | os.PathLike):
        raise InputTypeError(
            "expected an array, not a path: for files use denoise_file, open or the command"
        )
    if hasattr(array, "data_vars"):
        raise InputTypeError("expected an array or a Dataset: pick one node of the tree")
    in_a_file = hasattr(array, "chunks") and isinstance(getattr(array, "dtype", None), np.dtype)
    if labelled.is_labelled(array) or (in_a_file and not is_dask(array)):
        return array
    try:
        return as_raster(array).array
    except (ValueError, TypeError) as error:
        if isinstance(error, RefusalError):
            raise
        kind = InputError if isinstance(error, ValueError) else InputTypeError
        raise kind(f"this {type(array).__name__} cannot be made an array: {error}") from error


def _image_of(array: Any) -> Image:
    if labelled.is_labelled(array):
        return labelled.image_of(array)
    in_memory = isinstance(array, np.ndarray) or is_dask(array) or is_on_gpu(array)
    return Image(as_raster(array) if in_memory else _ChunkedRaster(array))


class _ChunkedRaster(MemoryRaster):
    """An array of zarr-python, h5py or the like, which reads only what is sliced."""

    @property
    def chunks(self) -> Shape:
        return tuple(self.array.chunks or (1,) * len(self.shape))

    def read(self, box: Box) -> Any:
        return np.asarray(self.array[box])


@dataclass(frozen=True)
class _InItsFile:
    """A part of such an array, which is read when it is made a NumPy array."""

    pixels: Raster

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self.pixels.read(whole(self.pixels.shape)), dtype)
