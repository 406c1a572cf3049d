"""Plan and write an HDF5 file: a copy of an HDF5 source, or else a dataset for each variable."""

from __future__ import annotations

import posixpath
from collections.abc import Sequence
from functools import partial
from typing import IO

import numpy as np

from mgtiles.arrays.raster import Raster
from mgtiles.io.formats.cf.output import Planned, declaring, planned_dataset
from mgtiles.io.formats.hdf5.container import (
    ContainerTarget,
    Layout,
    copy_options,
    fill_dataset,
    image_layouts,
    storable,
)
from mgtiles.io.formats.hdf5.copying import FileCopy, Replacement
from mgtiles.io.formats.hdf5.file import attributes_of, library, opened_at
from mgtiles.io.formats.hdf5.source import Hdf5Source
from mgtiles.io.metadata_notes import EVERYTHING
from mgtiles.io.model import Request, Target


def plan_target(request: Request) -> Target:
    library()
    source, layouts = request.source, image_layouts(request)
    if not isinstance(source, Hdf5Source):
        planned = planned_dataset(request, kinds="biufcSUOT")
        return ContainerTarget(
            "write-hdf5", partial(_write, planned, layouts), layouts, planned.kept
        )
    replacements = []
    for image, layout in zip(source.images, layouts, strict=True):
        with opened_at(source.location, image.name) as (_, dataset):
            old, fill = attributes_of(dataset), dataset.fillvalue
        new = declaring(old, image, layout.dtype, fill if fill else None)
        changed = {name: new.get(name) for name in old | new if new.get(name) is not old.get(name)}
        replacements.append(Replacement(image.name, layout, changed))
    writer = FileCopy(source.location, request.location, tuple(replacements))
    return ContainerTarget("write-hdf5", writer, layouts, EVERYTHING)


def _write(
    planned: Planned,
    layouts: Sequence[Layout],
    file: IO[bytes],
    images: Sequence[Raster],
    record: str,
) -> None:
    h5py, dataset = library(), planned.dataset
    outputs = dict(zip(planned.paths, zip(layouts, images, strict=True), strict=True))
    with h5py.File(file, "w", track_order=True) as root:
        for path, attributes in dataset.groups.items():
            root.require_group(path or "/").attrs.update(storable(attributes))
        for path, variable in dataset.variables.items():
            layout, pixels = outputs.get(path, (None, variable.pixels))
            if pixels.dtype.kind in "SUOT":
                new = root.create_dataset(path, data=variable.texts(), dtype=h5py.string_dtype())
            else:
                options = layout.options if layout else copy_options(pixels)
                new = root.create_dataset(path, pixels.shape, track_order=True, **options)
                fill_dataset(new, pixels)
            new.attrs.update(storable(variable.attributes, np.dtype(new.dtype)))
            if variable.dimensions[:1] == (posixpath.basename(path),) and new.ndim == 1:
                new.make_scale(variable.dimensions[0])
        for path, variable in dataset.variables.items():
            for axis, name in zip(root[path].dims, variable.dimensions, strict=False):
                scale = root[dataset.find(name, path) or path]
                if not scale.is_scale:
                    axis.label = name
                elif not root[path].is_scale:
                    axis.attach_scale(scale)
        root.attrs["mgtiles"] = record
