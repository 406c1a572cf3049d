import subprocess
import sys
from dataclasses import replace

import nbclient
import nbformat
import numpy as np
import pytest

import mgtiles
from mgtiles import plot
from mgtiles.plot import convergence
from tests.images import noisy, photograph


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
