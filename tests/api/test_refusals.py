import dataclasses
import inspect

import numpy as np
import pytest

import mgtiles
from mgtiles import settings
from mgtiles.api import option_types
from mgtiles.errors import InputError, InputTypeError
from tests.images import load, noisy_counts, save

IMAGE = noisy_counts(40, 50)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((0, 5)), "empty"),
        (np.zeros(5), "at least 2 axes"),
        (np.zeros((5, 5), bool), "boolean"),
        (np.zeros((5, 5), complex), "complex"),
        (np.full((5, 5), "a"), "integers or floats"),
        (None, "integers or floats"),
        ([[1, 2], [3]], "cannot be made an array"),
        ("in.zarr", "denoise_file"),
    ],
)
def test_what_is_not_an_image_is_refused(image, message):
    for options in ({}, {"lazy": True}):
        with pytest.raises((InputError, InputTypeError), match=message):
            mgtiles.denoise(image, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curvature": "median"}, "'total', 'mean', 'gaussian'"),
        ({"cycle": "w"}, "'half', 'v'"),
        ({"device": "tpu"}, "'auto', 'cpu', 'cuda'"),
        ({"sigma": 0}, "above 0"),
        ({"sigma": float("nan")}, "finite"),
        ({"sigma": "12"}, "must be a number"),
        ({"sigma": [1, 2, 3]}, "3 values but the image has 1 channel"),
        ({"sigma": 3, "noise": "poisson"}, "does not apply"),
        ({"strength": -1}, "above 0"),
        ({"strength": None}, "must be a number"),
        ({"levels": 7}, "from 1 to 6"),
        ({"levels": 2.5}, "whole number"),
        ({"tol": -1}, "0 or more"),
        ({"max_cycles": 0}, "1 or more"),
        ({"tile": 0}, "1 or more"),
        ({"halo": -1}, "0 or more"),
        ({"workers": 0}, "1 or more"),
        ({"axes": "ZYX"}, "one letter for each axis"),
        ({"axes": "YY"}, "its own letter"),
        ({"channel_axis": 0}, "leave two for the image"),
        ({"dtype": bool}, "integer or floating-point"),
        ({"dtype": "pixel"}, "integer or floating-point"),
        ({"nodata": -1}, "not a value that uint16 pixels can have"),
        ({"nodata": 10**30}, "not a value that uint16 pixels can have"),
        ({"progress": np.ones(2)}, "True or False"),
        ({"lazy": True, "callback": print}, "has no rounds"),
        ({"nodata": 300, "dtype": "uint8"}, "cannot hold the nodata"),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
        ({"strenght": 2}, "did you mean 'strength'"),
        ({"overwrite": True}, "unknown option"),
        ({"alpha": 0.06}, "does not apply to method 'descent'"),
        ({"method": "projection", "strength": 1}, "does not apply to method 'projection'"),
        ({"method": "projection", "curvature": "total"}, "'mean', 'gaussian'"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(options, message):
    with pytest.raises((InputError, InputTypeError), match=message) as raised:
        mgtiles.denoise(IMAGE, **options)
    assert "\n" not in str(raised.value)


def test_a_bad_target_is_refused_and_nothing_is_touched(tmp_path):
    source = save(tmp_path / "data" / "in.zarr", IMAGE)
    save(tmp_path / "old.zarr", IMAGE)
    (tmp_path / "link.zarr").symlink_to(source)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.txt").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for target, overwrite, message in [
        (tmp_path / "old.zarr", False, "already exists"),
        (source, True, "is the source"),
        (tmp_path / "link.zarr", True, "is the source"),
        (source / "out.zarr", True, "lies inside"),
        (source.parent, True, "contains"),
        (tmp_path / "notes", True, "not a Zarr store"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            mgtiles.denoise_file(source, target, overwrite=overwrite)
    with pytest.raises(FileNotFoundError, match=r"missing\.zarr"):
        mgtiles.denoise_file(tmp_path / "missing.zarr", tmp_path / "out.zarr")
    with pytest.raises(ValueError, match="scratch"):
        mgtiles.denoise_file(
            source, tmp_path / "old.zarr", overwrite=True, scratch=tmp_path / "old.zarr"
        )
    assert sorted(tmp_path.rglob("*")) == before
    np.testing.assert_array_equal(load(source), IMAGE)


@pytest.mark.parametrize(
    ("typed", "groups", "function"),
    [
        (
            option_types.Options,
            (settings.Settings, settings.Part, settings.Execution),
            mgtiles.solve,
        ),
        (
            option_types.FileOptions,
            (settings.Settings, settings.Execution, settings.Storage),
            mgtiles.denoise_file,
        ),
        (
            option_types.ReconstructionOptions,
            (settings.ReconstructionSettings, settings.Execution),
            mgtiles.reconstruct_mri,
        ),
    ],
)
def test_types_and_signatures_list_every_option(typed, groups, function):
    names = {option.name for group in groups for option in dataclasses.fields(group)}
    assert set(typed.__annotations__) == names
    parameters = inspect.signature(function).parameters
    assert {parameters[name].kind for name in names} == {inspect.Parameter.KEYWORD_ONLY}
