import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgtiles import validation
from mgtiles.arrays.raster import MemoryRaster
from mgtiles.arrays.selection import SelectedRaster, resolve
from mgtiles.errors import RefusalError

SHAPE, NAMES = (10, 3, 40, 50), [("time", "T"), ("C",), ("Y",), ("X",)]
VALUES = np.ma.masked_less(np.arange(6 * 4 * 300 * 260).reshape(6, 4, 300, 260) % 1009, 9)


def kept(select):
    return resolve(validation.selection("select", select), SHAPE, NAMES, 1, ("DAPI", "488", "a:b"))


@pytest.mark.parametrize(
    ("select", "t", "c"),
    [
        ("T=2:4,C=DAPI", range(2, 4), range(1)),
        ({"T": slice(2, 4), "C": 1}, range(2, 4), range(1, 2)),
        ("time=-1, c=dapi", range(9, 10), range(1)),
        ("C=a:b,DAPI,488,t=::4", range(0, 9, 4), (2, 0, 1)),
        ("5:,0", range(5, 10), range(1)),
        (np.s_[:99:2, np.int64(2)], range(0, 9, 2), range(2, 3)),
        ({0: np.array([1, 4, 7]), "C": ["488"]}, range(1, 8, 3), range(1, 2)),
    ],
    ids=str,
)
def test_the_ways_to_say_it(select, t, c):
    assert kept(select) == (t, c, range(40), range(50))


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("Z=1", r"the axes are time \(10\), C \(3\)"),
        ("T=10", "from 0 to 9"),
        ("C=GFP", "one of the names DAPI, 488"),
        ("T=4:2", "takes nothing"),
        ("T=::-1", "1 or more"),
        ("T=0,1,5", "only channels"),
        ("C=0,DAPI", "same position twice"),
        ("T=1,time=2", "twice"),
        ("T=", "must be like"),
        ({"T": 1.5}, "whole number"),
        ({"T": []}, "takes nothing"),
        (3, "must be a dict"),
    ],
    ids=str,
)
def test_refusals(select, message):
    with pytest.raises(RefusalError, match=message):
        kept(select)


@given(st.data())
def test_any_box_of_a_selection_is_what_numpy_gives(data):
    starts, steps = st.integers(0, 2), st.integers(1, 3)
    indices = [range(data.draw(starts), size, data.draw(steps)) for size in VALUES.shape]
    indices[1] = tuple(data.draw(st.permutations(range(4)))[:3])
    box = tuple(slice(data.draw(st.integers(0, min(len(own) - 1, 9))), len(own)) for own in indices)
    found = SelectedRaster(MemoryRaster(VALUES), tuple(indices)).read(box)
    np.testing.assert_array_equal(found.filled(-1), VALUES[np.ix_(*indices)][box].filled(-1))


def test_planes_between_those_selected_are_not_read():
    boxes = []

    class Watched(MemoryRaster):
        def read(self, box):
            boxes.append(box[0])
            return super().read(box)

    indices = (range(0, 100, 40), range(256), range(256))
    raster = SelectedRaster(Watched(np.broadcast_to(0, (100, 256, 256))), indices)
    raster.read((slice(0, 3), slice(0, 256), slice(0, 256)))
    assert boxes == [slice(0, 1), slice(40, 41), slice(80, 81)]
