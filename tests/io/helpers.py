"""Move pixels through a source and a target as the driver does, without denoising them."""

import pickle
import shutil
import uuid

import numpy as np

from mgtiles.arrays.boxes import cell_box, cell_count, whole
from mgtiles.io import (
    check_target,
    open_source,
    parse_location,
    plan_target,
    publish,
    scratch_array,
)

RECORD = {"version": "1", "settings": {"sigma": None}, "report": {"energies": [2.5], "text": "é"}}


def at(place):
    return parse_location(place)


def shipped(value):
    """As a worker in another process would get it."""
    return pickle.loads(pickle.dumps(value))


def noise(shape, dtype="u2", seed=0):
    return np.random.default_rng(seed).uniform(1, 120, shape).astype(dtype)


def pixels(image):
    return shipped(image.pixels).read(whole(image.pixels.shape))


def only(place, **options):
    (image,) = open_source(at(place), **options).images
    return image


def read(place, **options):
    return pixels(only(place, **options))


def run(task_sets):
    for tasks in task_sets:
        for number in range(tasks.count):
            shipped(tasks.task)(number)


def default_axes(shape):
    if len(shape) > 2 and shape[-1] <= 4:
        return "QIR"[: len(shape) - 3] + "YXS"
    return "QIRP"[: len(shape) - 2] + "YX"


def build(source, target, *, dtype=None, change=np.asarray, record=RECORD, **layout):
    """Make the output under a staging name, and return that."""
    plan = plan_target(
        source,
        target,
        dtypes=[dtype or image.pixels.dtype for image in source.images],
        axes=[image.axes or default_axes(image.pixels.shape) for image in source.images],
        **layout,
    )
    staged = target.parent / f"checkpoint-{uuid.uuid4().hex}" / "work" / target.name

    def scratch(name, shape, dtype, unit):
        return scratch_array(staged.parent / name, shape, dtype, unit)

    for index, image in enumerate(source.images):
        raster, output = shipped(image.pixels), shipped(plan.output(index, staged, scratch))
        assert output.write_unit == plan.write_units[index]
        for number in range(cell_count(output.shape, output.write_unit)):
            box = cell_box(output.shape, output.write_unit, number)
            output.write(box, change(raster.read(box)).astype(output.dtype))
    run(plan.finish(staged, scratch, record))
    return staged


def convert(source, target, *, variable=None, series=None, overwrite=False, **options):
    check_target(at(source), at(target), overwrite=overwrite)
    staged = build(open_source(at(source), variable=variable, series=series), at(target), **options)
    run(publish(staged, at(target), staged.parent.parent / "replaced"))
    staged.parent.parent.remove()
    return target


def truncate(path, share=0.6):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


def zipped(folder, **options):
    return shutil.make_archive(str(folder), "zip", **options)


def assert_windows_match(raster, expected):
    assert raster.shape == expected.shape
    random = np.random.default_rng(1)
    boxes = [whole(expected.shape)]
    for _ in range(6):
        ends = [sorted(random.choice(n + 1, 2, replace=False).tolist()) for n in expected.shape]
        boxes.append(tuple(slice(*pair) for pair in ends))
    for box in boxes:
        np.testing.assert_array_equal(shipped(raster).read(box), expected[box])
