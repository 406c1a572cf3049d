"""Copy a file to another format as a job would, and give the job's notes."""

import numpy as np

from mgtiles.io import open_source, plan_target, publish
from mgtiles.io.metadata_notes import dropped_notes
from mgtiles.jobs.selection import open_selected
from mgtiles.settings import Storage
from tests.io.helpers import at, build, default_axes, pixels, run


def copy(source, target, *, dtype=None, **options):
    opened = open_selected(source, Storage(**options))
    (image,) = opened.images
    axes = [image.axes or default_axes(image.pixels.shape)]
    plan = plan_target(opened, at(target), dtypes=[dtype or image.pixels.dtype], axes=axes)
    staged = build(opened, at(target), dtype=dtype)
    run(publish(staged, at(target), staged.parent.parent / "replaced"))
    return " | ".join((*opened.notes, *dropped_notes(opened, plan, target.name)))


def absent(path):
    (image,) = open_source(at(path)).images
    return np.ma.getmaskarray(pixels(image))
