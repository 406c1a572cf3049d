"""`denoise(..., lazy=True)` gives the eager result, and computes only what is asked for."""

import tempfile

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import mgtiles
from mgtiles.jobs.lazy_graph import map_windows
from tests.backends.cuda.gpus import cupy, gpu  # noqa: F401
from tests.images import noisy, photograph

pytestmark = pytest.mark.filterwarnings("ignore:reached max_cycles")
IMAGE = noisy(photograph(200, 240))


def volume(slices=24):
    z, y, x = np.ogrid[:slices, :70, :90]
    return noisy(100.0 * ((z - 10) ** 2 + (y - 30) ** 2 + (x - 40) ** 2 < 25**2))


def assert_agrees(lazy, array, **options):
    eager = mgtiles.solve(array, **options)
    assert (lazy.dtype, lazy.shape) == (eager.image.dtype, eager.image.shape)
    np.testing.assert_allclose(
        lazy.compute(), eager.image, rtol=0, atol=0.01 * eager.report.sigma[0]
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"preset": "best"}, {"strength": 3}, {"method": "projection", "tol": 0, "max_cycles": 6}],
    ids=str,
)
def test_it_equals_the_eager_result(options):
    array = da.from_array(IMAGE, ((64, 3, 133), (100, 140)))
    lazy = mgtiles.denoise(array, lazy=True, **options)
    assert lazy.chunks == array.chunks
    assert_agrees(lazy, IMAGE, **options)


@pytest.mark.parametrize("chunks", [(1, 70, 90), (20, 40, 50)])
def test_a_volume_is_coupled_across_chunks(chunks):
    lazy = mgtiles.denoise(da.from_array(volume(40), chunks), lazy=True, refine="3d")
    assert len(lazy.chunks[0]) > 1
    assert_agrees(lazy, volume(40), refine="3d")


def test_colour_is_denoised_together_though_its_chunks_part_it():
    image = noisy(np.dstack([photograph(96, 96) * gain for gain in (1, 0.9, 0.7)]))
    lazy = mgtiles.denoise(da.from_array(image, (48, 48, 1)), lazy=True, axes="YXS")
    assert_agrees(lazy, image, axes="YXS")


def test_absent_pixels_and_masks_come_back():
    image = np.ma.masked_where(photograph(200, 240) > 200, IMAGE.copy())
    image.data[90:110] = np.nan
    for array in (image, da.from_array(image, 100, asarray=False)):
        result = mgtiles.denoise(array, lazy=True, tile=100).compute()
        np.testing.assert_array_equal(result.mask, image.mask)
        np.testing.assert_allclose(result.data, mgtiles.denoise(image).data, atol=0.1)


def test_a_slice_reads_only_its_chunks_and_their_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    made, computes = [], []

    def chunk(block_id=None):
        made.append(block_id)
        return np.random.default_rng(block_id).normal(size=(128, 128))

    def scheduler(graph, keys, **options):
        computes.append(keys)
        return dask.get(graph, keys, **options)

    array = da.map_blocks(chunk, chunks=((128,) * 800,) * 2, meta=np.empty((0, 0)))
    with dask.config.set(scheduler=scheduler):
        lazy = mgtiles.denoise(array, lazy=True)
    assert len(computes) == 1
    assert len(made) == len(set(made)) < 1000
    made.clear()
    assert lazy[1290:1300, 2570:2580].compute().std() < 0.3
    assert sorted(made) == [(y, x) for y in (9, 10, 11) for x in (19, 20, 21)]
    assert not list(tmp_path.iterdir())


def test_an_array_in_a_file_is_not_loaded():
    class Stored:
        shape, ndim, dtype, chunks = (3, 10**5, 10**5), 3, IMAGE.dtype, (1, 256, 256)

        def __getitem__(self, box):
            planes, rows, columns = (np.arange(span.start, span.stop) for span in box)
            assert len(rows) * len(columns) <= 512**2
            return IMAGE[np.ix_(rows % 200, columns % 240)] + planes[:, None, None].astype("f4")

    options = {"sigma": 20, "tol": 0, "max_cycles": 8}
    lazy = mgtiles.denoise(Stored(), lazy=True, select={"Z": 2}, **options)
    assert lazy.shape == (10**5, 10**5)
    expected = mgtiles.denoise(IMAGE, **options)[:100, :100] + 2
    np.testing.assert_allclose(lazy[:100, :100].compute(), expected, atol=0.2)


def test_wide_chunks_are_split_and_strips_joined():
    def chunks(given):
        array = da.broadcast_to(IMAGE[0, :128].repeat(32), (4096, 4096), chunks=(given, 4096))
        return mgtiles.denoise(array, lazy=True, sigma=20).chunksize

    assert (chunks(4096), chunks(8)) == ((1024, 1024), (512, 1024))


def test_labels_are_kept():
    grid = {"y": np.arange(200) * 0.5, "x": np.arange(240) * 2.0}
    data = xr.Dataset({"a": (("y", "x"), IMAGE, {"units": "K"}), "b": ("x", np.arange(240))}, grid)
    for given in (data, data.chunk(100)):
        lazy = mgtiles.denoise(given, lazy=True)
        assert isinstance(lazy.a.data, da.Array)
        xr.testing.assert_identical(lazy.copy(data={"a": IMAGE, "b": lazy.b.data}), data)
        assert_agrees(mgtiles.denoise(given.a, lazy=True).data, IMAGE)


def test_cycles_that_cannot_be_predicted_must_be_given():
    hard = {"strength": 8, "tol": 1e-9}
    with pytest.raises(ValueError, match="give max_cycles"):
        mgtiles.denoise(IMAGE, lazy=True, **hard)
    lazy = mgtiles.denoise(IMAGE, lazy=True, tile=100, max_cycles=60, **hard)
    assert_agrees(lazy, IMAGE, max_cycles=60, **hard)


def test_windows_are_whole_with_and_without_dask_s_optimisation():
    values = np.arange(11 * 13).reshape(11, 13)
    array = da.from_array(values, ((1, 0, 6, 4), (2, 2, 9)))

    def check(raw, window, core):
        np.testing.assert_array_equal(raw, values[window])
        assert window[1].stop == min(core[1].stop + 5, 13)
        return values[core]

    result = map_windows(check, array, ((5, 6), (3, 10)), (1, 5), array._meta, "check")
    result.dask.validate()
    layer = result.dask.layers[result.name]
    assert len(layer) == len(dict(layer))
    for optimise in (True, False):
        np.testing.assert_array_equal(result.compute(optimize_graph=optimise), values)
    assert dask.delayed(np.sum)(result[2:]).compute() == values[2:].sum()


def test_a_cupy_array_stays_on_its_gpu(gpu):  # noqa: F811
    image = IMAGE[:48, :60]
    result = mgtiles.denoise(gpu.to_device(image), lazy=True, tol=1e-2).compute()
    np.testing.assert_allclose(
        result.get(), mgtiles.denoise(image, tol=1e-2, device="cpu"), atol=0.2
    )


@pytest.mark.slow
def test_it_runs_on_other_schedulers(tmp_path, client):
    np.save(tmp_path / "in.npy", IMAGE)
    expected = mgtiles.denoise(IMAGE, lazy=True, tile=128).compute(scheduler="sync")
    from_file = mgtiles.denoise(mgtiles.open(tmp_path / "in.npy"), lazy=True, tile=128).data
    np.testing.assert_array_equal(from_file.compute(scheduler="processes", num_workers=1), expected)
    with dask.config.set(scheduler=client), client.as_current():
        held = da.from_array(IMAGE, 128).persist()
        np.testing.assert_array_equal(mgtiles.denoise(held, lazy=True).compute(), expected)
        np.testing.assert_array_equal(from_file.persist().compute(), expected)
