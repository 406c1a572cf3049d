import dask.array as da
import numpy as np
import pytest
import tifffile

import mgtiles
from mgtiles import plot
from mgtiles.api.preview import make_preview
from mgtiles.errors import RefusalError
from mgtiles.plot import previews
from tests.api import sources
from tests.api.sources import STACK
from tests.images import noisy, noisy_counts, photograph, save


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


def titles(figure):
    return [title for title, _ in panels(figure)]


def test_a_microscope_s_channels_get_rows_and_names_and_the_slice_a_label(tmp_path):
    figure = plot.preview(sources.ome_tiff(tmp_path), strengths=[1], select="T=1:,X=8:")
    assert titles(figure) == [
        title
        for name in sources.CHANNELS
        for title in (
            f"{name}: input",
            "strength 1",
            "removed",
            f"{name}: across slices",
            "strength 1",
        )
    ]
    assert figure.get_suptitle() == "T=3, Y=0:64, X=8:80\nacross slices: T=1:5, Y=32, X=8:80"
    assert [axes.get_xlabel() for axes in figure.axes[-2:]] == ["brightness", "cycles per pixel"]


def test_channels_alike_in_noise_are_not_blended(tmp_path):
    tifffile.imwrite(
        tmp_path / "in.ome.tif", STACK[:3, 0], photometric="minisblack", metadata={"axes": "CYX"}
    )
    found = titles(plot.preview(tmp_path / "in.ome.tif", strengths=[1], select="C=2,0,1"))
    assert found[::3] == ["channel 2: input", "channel 0: input", "channel 1: input"]


def test_presets_are_compared():
    figure = plot.preview(da.from_array(noisy(photograph(64, 80))), presets=["fast", "best"])
    assert titles(figure) == ["input", "fast", "best", "removed", "removed"]
    assert "best: refined in 2-D" in figure.subfigs[1].get_supxlabel()


@pytest.mark.parametrize("options", [{"strength": 2}, {"preset": "best", "refine": "3d"}], ids=str)
def test_a_preview_shows_what_the_job_will_give(options):
    volume = np.stack([noisy_counts(120, 140, seed) for seed in range(6)], axis=1)
    job = mgtiles.solve(volume, axes="YZX", dtype="float32", **options)
    found = make_preview(volume, (50, 60, 40, 30), {"": options}, {"axes": "YZX"})
    assert found.columns[0].sigma == job.report.sigma
    for section, box in ((found.region, np.s_[50:90, 3, 60:90]), (found.cut, np.s_[70, :, 60:90])):
        np.testing.assert_array_equal(section.original[..., 0], volume[box])
        np.testing.assert_allclose(section.results[0][..., 0], job.image[box], atol=2)


@pytest.mark.parametrize(
    "options",
    [
        {"strengths": []},
        {"strengths": ["x"]},
        {"presets": ["good"]},
        {"region": 5},
        {"strength": 1},
    ],
    ids=str,
)
def test_refusals(options):
    with pytest.raises(RefusalError):
        plot.preview(STACK[0, 0], **options)
