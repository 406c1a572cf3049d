import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgtiles.noise.sampling import MAX_VALUES, sample_passes
from tests.noise.looking import grain, level, look

sizes = st.one_of(st.integers(1, 200), st.integers(1, 10**6))


@given(st.tuples(sizes, st.integers(1, 300), sizes, sizes))
def test_passes_are_bounded_and_inside_the_image(shape):
    slices, channels, height, width = shape
    plan = list(sample_passes(shape))
    assert plan == list(sample_passes(shape))
    for spots in plan:
        ((rows, columns),) = {
            (len(range(height)[spot.rows]), len(range(width)[spot.columns])) for spot in spots
        }
        assert 0 < len(spots) * channels * rows * columns <= MAX_VALUES
        assert all(0 <= spot.slice < slices for spot in spots)


def test_the_sample_does_not_fall_in_step_with_a_mosaic():
    spots = next(sample_passes((1, 1, 32768, 32768)))
    places = {(spot.rows.start % 512, spot.columns.start % 512) for spot in spots}
    assert len(places) > 32
    assert len({(spot.rows.start // 16384, spot.columns.start // 16384) for spot in spots}) == 4


def test_an_ordinary_image_is_read_once():
    calls = []
    look(grain((1024, 1024)), calls=calls)
    assert [len(spots) for spots in calls] == [64]


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_sparse_slide_gets_a_closer_look(blank):
    slide = np.full((4096, 4096), blank, np.float32)
    slide[1000:1200, 2500:2700] = 100 + grain((200, 200))
    calls = []
    found = look(slide, calls=calls)
    assert len(calls) == 3
    assert len(found.windows) == 64
    assert found.model.sigma[0] == pytest.approx(10, rel=0.06)


def test_a_blank_sample_of_a_huge_image_warns():
    (warning,) = look(np.broadcast_to(np.uint8(7), (50_000, 50_000))).warnings
    assert "give sigma" in warning
    assert 'noise="auto"' in warning
    assert not look(np.zeros((300, 300))).warnings


def test_many_small_slices():
    assert level(grain((500, 1, 5, 6))) == pytest.approx(10, rel=0.06)
