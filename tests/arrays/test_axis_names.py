import pytest

from mgtiles.arrays.axis_names import axes_from_names, find_axes


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("band y x", "CYX"),
        ("Longitude Latitude time", "XYT"),
        ("member run y x rgb", "QIYXS"),
        ("dim_0 dim_1", None),
    ],
)
def test_axes_from_names(names, axes):
    assert axes_from_names(names.split()) == axes


@pytest.mark.parametrize(
    ("names", "shape", "axes", "guess"),
    [
        ("yc xc time", (200, 200, 3), "YXT", None),
        ("valid_time lat_0 lon_0", (3, 200, 200), "TYX", None),
        ("lat lon height", (200, 200, 30), "YXZ", None),
        ("height width channel", (200, 200, 3), "YXC", None),
        ("a b time", (200, 200, 3), "YXT", "(a, b)"),
        ("a time b", (200, 300, 200), "YTX", "(a, b)"),
        ("a b depth", (200, 200, 12), "YXZ", "(a, b)"),
        ("a b member", (200, 200, 4), "YXQ", "(a, b)"),
        ("time a x", (200, 200, 3), "TYX", "(a, x)"),
        ("time depth x", (9, 200, 200), "TYX", "(depth, x)"),
        ("a time b band", (200, 9, 200, 3), "YTXC", "(a, b)"),
        ("time x", (200, 200), "YX", "(time, x)"),
        ("a b d", (200, 200, 3), None, "(a, b)"),
        ("time a b d", (9, 200, 200, 3), None, "(a, b)"),
        ("a b", (200, 200), None, None),
    ],
)
def test_the_shape_never_overrules_a_name(names, shape, axes, guess):
    found, notes = find_axes(names.split(), shape)
    assert found == axes
    assert [guess in note for note in notes] == ([True] if guess else [])


@pytest.mark.parametrize(
    "coordinates",
    [
        {"a": {"axis": "X"}, "b": {"axis": "Y"}, "d": {"axis": "T"}},
        {"a": {"standard_name": "grid_longitude"}, "b": {"units": "degrees_north"}}
        | {"d": {"units": "days since 2000-01-01"}},
    ],
)
def test_coordinates_say_what_names_do_not(coordinates):
    assert find_axes(["a", "b", "d"], (200, 200, 3), coordinates) == ("XYT", ())
