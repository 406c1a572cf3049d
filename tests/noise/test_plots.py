import numpy as np
import pytest
from matplotlib.figure import Figure

from mgtiles.plot.noise import draw_spectrum, draw_variance
from tests.noise.looking import look


def drawn(draw, found):
    axes = Figure().subplots()
    draw(axes, found)
    return axes


def test_the_variance_of_counts_is_drawn_as_their_mean():
    light = np.broadcast_to(np.linspace(5, 80, 256), (256, 256))
    found = look(np.random.default_rng(0).poisson(light), noise="auto")
    dots, line = drawn(draw_variance, found).lines
    assert dots.get_ydata() == pytest.approx(dots.get_xdata(), rel=0.15)
    assert line.get_ydata()[10:] == pytest.approx(line.get_xdata()[10:], rel=0.1)
    assert (drawn(draw_spectrum, found).lines[0].get_ydata() == 1).all()


@pytest.mark.parametrize("draw", [draw_spectrum, draw_variance])
def test_an_image_without_noise_says_so(draw):
    (text,) = drawn(draw, look(np.zeros((64, 64)))).texts
    assert text.get_text() == "no noise was found"
