"""What `denoise` takes, as images, and their results back in the same form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mgtiles.api.xarray_support import describe, labelled_like, unlabelled
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.arrays.selection import find_axis, is_whole, take
from mgtiles.io import Image
from mgtiles.jobs.arrays import as_raster
from mgtiles.jobs.selection import axis_names, image_axes, selected_image, shared_indices
from mgtiles.settings import Settings
from mgtiles.validation import Selection


@dataclass(frozen=True)
class ArrayInput:
    """An array or a `DataArray`, cut to a selection. Pixels that are in a file stay there."""

    array: Any
    image: Image
    dropped: tuple[int, ...] = ()  # the axes that an index selected, which the result lacks

    @classmethod
    def of(cls, array: Any, selection: Selection | None, settings: Settings) -> ArrayInput:
        array, image = describe(array)
        if not selection:
            return cls(array, image)
        axes = image_axes(image, settings)
        (indices,) = shared_indices([image], [axes], selection)
        if not is_whole(indices, image.pixels.shape):
            array = take(array, indices)
            image = selected_image(image, axes, indices, MemoryRaster(array))
        return cls(array, image, _indexed_axes(selection, axis_names(image, axes)))

    def loaded(self) -> Image:
        """Return the image with pixels that a job can read."""
        return replace(self.image, pixels=as_raster(unlabelled(self.array)))

    def result(self, values: Any) -> Any:
        result = labelled_like(self.array, values)
        if not self.dropped:
            return result
        return result[tuple(0 if a in self.dropped else slice(None) for a in range(result.ndim))]


def _indexed_axes(selection: Selection, names: Sequence[Sequence[str]]) -> tuple[int, ...]:
    indexed = (key for key, choice in selection.items() if isinstance(choice, int | str))
    return tuple(axis for key in indexed if (axis := find_axis(key, names)) is not None)
