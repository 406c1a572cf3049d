"""The examples of docs/lazy.md, in napari's viewer model, which is the viewer without Qt."""

import re
from pathlib import Path

import numpy as np
import pytest
import zarr

import mgtiles
from mgtiles.jobs import lazy_core
from tests.images import noisy_counts

PAGE = Path(__file__).parents[2] / "docs" / "lazy.md"
VOLUME, PYRAMID = re.findall(r"^```py\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)
pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function that runs an example, and gives its viewer and the cores computed."""
    napari = pytest.importorskip("napari")
    from napari.components import ViewerModel

    cores, denoise_window = [], lazy_core.denoise_window

    def watched(recipe, raw, window, core):
        cores.append(core)
        return denoise_window(recipe, raw, window, core)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lazy_core, "denoise_window", watched)
    monkeypatch.setitem(vars(napari), "Viewer", ViewerModel)
    monkeypatch.setitem(vars(napari), "run", lambda: None)

    def run(example):
        exec(example, names := {})
        return names["viewer"], cores

    return run


def ome_zarr(path, axes, levels, **attributes):
    entry = {
        "version": "0.3",
        "axes": [*axes],
        "datasets": [{"path": str(n)} for n in range(levels)],
    }
    return zarr.create_group(path, zarr_format=2, attributes={"multiscales": [entry], **attributes})


def test_stepping_through_a_volume_computes_only_the_slices_near_the_view(run):
    volume = np.stack([noisy_counts(64, 80, seed) for seed in range(96)])
    group = ome_zarr(
        "cells.ome.zarr", "czyx", 1, omero={"channels": [{"label": "GFP"}, {"label": "DAPI"}]}
    )
    group.create_array("0", data=np.stack([0 * volume, volume]), chunks=(1, 1, 64, 80))
    viewer, cores = run(VOLUME)
    cores.clear()
    viewer.dims.set_current_step(0, 70)
    assert cores
    assert all(core[0].start <= 70 < core[0].stop < 96 for core in cores)
    wanted = mgtiles.denoise(volume, preset="best")[70]
    shown = [viewer.layers["clean"].get_value((70, 30, x)) for x in range(80)]
    np.testing.assert_allclose(shown, wanted[30], atol=2)


def test_zooming_into_a_pyramid_computes_only_the_chunks_in_view(run):
    group, side = ome_zarr("slide.ome.zarr", "yx", 4), 16 * 512
    for level in range(4):
        group.create_array(str(level), shape=(side >> level,) * 2, chunks=(512, 512), dtype="u2")
    group["0"][:512, :512] = chunk = noisy_counts(512, 512)
    for row, column in list(np.ndindex(16, 16))[1:]:
        Path(f"slide.ome.zarr/0/{row}.{column}").hardlink_to("slide.ome.zarr/0/0.0")
    viewer, cores = run(PYRAMID)
    assert not cores
    (layer,) = viewer.layers
    layer._update_draw(1, np.array([[4200, 4200], [4500, 4500]]), (600, 600))  # as the canvas does
    assert {(rows.start, columns.start) for rows, columns in cores} == {(4096, 4096)}
    shown = [layer.get_value((4300, x))[1] for x in range(4200, 4500)]
    wanted = mgtiles.denoise(chunk, preset="best")[204, 104:404]
    assert np.std(shown - wanted.astype(float)) < 0.1 * np.std(
        chunk[204, 104:404] - wanted.astype(float)
    )
