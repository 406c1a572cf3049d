import subprocess
import sys
from dataclasses import replace

import nbclient
import nbformat
import numpy as np
import pytest

import mgtiles
from mgtiles import plot
from mgtiles.plot import convergence, previews
from tests.images import noisy, photograph, save


def panels(figure):
    return [(axes.get_title(), axes.images[0].get_array()) for axes in figure.axes if axes.images]


def test_preview_shows_input_results_and_what_was_removed(tmp_path):
    source = save(tmp_path / "in.zarr", noisy(photograph()))
    shown = panels(plot.preview(source, region=(10, 20, 60, 80), strengths=(0.5, 2)))
    titles, (original, weak, strong, little, much) = zip(*shown, strict=True)
    assert titles == ("input", "strength 0.5", "strength 2", "removed", "removed")
    assert original.shape == (60, 80, 3)
    assert np.diff(original, axis=0).std() > np.diff(weak, axis=0).std()
    assert np.diff(weak, axis=0).std() > np.diff(strong, axis=0).std()
    assert little.std() < much.std()


@pytest.mark.parametrize(("channels", "rows"), [(2, 2), (3, 1), (6, 6), (9, 8)])
def test_preview_of_channels_with_holes_and_a_hot_pixel(channels, rows):
    image = noisy(np.dstack([photograph(64, 64)] * channels))
    image[:8], image[30, 30] = np.nan, 1e6
    shown = panels(plot.preview(image, strengths=(1,), channel_axis=-1))
    assert len(shown) == 3 * rows
    original = shown[0][1]
    np.testing.assert_allclose(original[0, 0], previews.ABSENT)
    assert original[8:].std() > 0.1


@pytest.mark.filterwarnings("error")
def test_a_constant_image_can_be_drawn(tmp_path):
    image = np.ones((1, 50))
    for figure in (plot.preview(image), plot.energy(mgtiles.solve(image).report)):
        figure.savefig(tmp_path / "figure.png")
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_energy_draws_the_report():
    report = mgtiles.solve(noisy(photograph())).report
    curve, change = (axes.lines[0].get_ydata() for axes in plot.energy(report).axes)
    np.testing.assert_array_equal(curve, report.energies)
    assert change[-1] <= 1e-4


def test_live_view_skips_hasty_updates_but_never_a_round_s_end(monkeypatch):
    monkeypatch.setattr(convergence, "REDRAW_SECONDS", 1e6)
    view = plot.LiveView()
    first = mgtiles.Progress("round-1", 1, 1, 4, np.eye(2), (), None, None, False)
    view(first)
    view(replace(first, tiles_done=2))
    assert "1/4" in view.figure.get_suptitle()
    report = mgtiles.solve(noisy(photograph()), tile=64, callback=view).report
    curve, tiles = view.figure.axes
    np.testing.assert_array_equal(curve.lines[0].get_ydata(), report.energies)
    assert tiles.images[0].get_array().min() == 1


@pytest.mark.slow
def test_drawing_does_not_load_pyplot():
    script = (
        "import sys, mgtiles; mgtiles.plot.LiveView().figure._repr_png_();"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.slow
def test_a_notebook_shows_one_live_picture_and_a_returned_figure():
    code = (
        "import numpy as np, mgtiles\n"
        "image = np.random.default_rng(0).normal(size=(200, 200))\n"
        "view = mgtiles.plot.LiveView()\n"
        "mgtiles.plot.energy(mgtiles.solve(image, tile=64, progress=view).report)"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = nbclient.execute(notebook).cells[0].outputs
    assert [output.output_type for output in outputs] == ["display_data", "execute_result"]
    assert all("image/png" in output.data for output in outputs)
