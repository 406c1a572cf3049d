"""Whole jobs through the public API, with the real driver above the real host code."""

import os
import threading

import dask.array as da
import numpy as np
import pytest
import zarr

import mgtiles
from mgtiles.backends import select_backend
from mgtiles.backends.cuda import memory
from tests.backends.cuda.gpus import forget_devices

SIGMA = 10.0
QUICK = {"tol": 1e-2}


def picture(shape=(48, 60), dtype=np.float32):
    random = np.random.default_rng(3)
    clean = np.full(shape, 80.0)
    clean[10:35, 20:45] = 170
    return (clean + random.normal(0, SIGMA, shape)).astype(dtype)


def with_gaps(image, value):
    image[5:12, 30:41] = value
    return image


def with_flat_green(image):
    image[..., 1] = 7
    return image


def assert_close(result, expected):
    assert (result.dtype, result.shape) == (expected.dtype, expected.shape)
    limit = 1e-3 * SIGMA if expected.dtype.kind == "f" else 1  # rounding may fall either way
    np.testing.assert_allclose(result.astype(float), expected.astype(float), atol=limit, rtol=0)


CASES = {
    "tiles with NaN": (lambda: with_gaps(picture(), np.nan), {"tile": 32}),
    "uint8 with nodata": (lambda: with_gaps(picture(dtype=np.uint8), 0), {"nodata": 0}),
    "colour": (lambda: picture((40, 50, 3), np.uint8), {"dtype": np.float64}),
    "colour with a flat channel": (lambda: with_flat_green(picture((40, 50, 3))), {}),
    "photons": (lambda: np.random.default_rng(0).poisson(picture()), {"noise": "poisson"}),
    "transposed slices": (lambda: picture((40, 36, 2), np.float64).T, {"stop": "change"}),
    "best, in 2-D": (lambda: np.random.default_rng(0).poisson(picture()), {"preset": "best"}),
    "3-D": (
        lambda: np.stack([with_gaps(picture((20, 44)), np.nan)] * 3),
        {"refine": "3d", "sigma": 9},
    ),
    "projection": (lambda: picture(dtype=np.uint16), {"method": "projection"}),
}


@pytest.mark.filterwarnings("ignore::mgtiles.NoiseWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_cupy_array_comes_back_as_one_with_the_cpus_answer(gpu, case):
    make, options = CASES[case]
    image = make()
    on_gpu = gpu.to_device(image)
    result = mgtiles.solve(on_gpu, **QUICK, **options)
    expected = mgtiles.solve(image, device="cpu", **QUICK, **options)
    assert isinstance(result.image, gpu.xp.ndarray)
    assert (result.report.device, result.report.cycles) == ("cuda", expected.report.cycles)
    assert_close(result.image.get(), expected.image)
    np.testing.assert_array_equal(on_gpu.get(), image)


@pytest.mark.parametrize("on_device", [False, True])
def test_several_rounds_carry_their_state(gpu, on_device):
    image, options = picture((20, 40)), {"sigma": SIGMA, "tol": 0, "max_cycles": 70}
    with pytest.warns(mgtiles.ConvergenceWarning):
        result = mgtiles.solve(gpu.to_device(image) if on_device else image, **options)
        expected = mgtiles.denoise(image, device="cpu", **options)
    assert result.report.rounds > 1
    assert_close(gpu.to_host(result.image), expected)


def test_once_its_noise_is_sampled_a_cupy_array_stays_on_the_device(cupy):
    image, stages = cupy.asarray(picture((64, 128))), []

    def count_from_the_first_round(progress):
        if progress.round and not stages:
            stages.append(progress.tiles_done)
            cupy.activity.clear()

    mgtiles.denoise(image, tile=64, progress=count_from_the_first_round, **QUICK)
    assert stages == [0]
    assert 0 < cupy.activity["downloaded bytes"] < image.nbytes / 20  # energies and tile edges
    assert cupy.activity["uploaded bytes"] == 0


def test_a_cupy_array_is_solved_on_the_gpu_that_holds_it(gpu):
    if gpu.xp.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    with gpu.xp.cuda.Device(1):
        image = gpu.to_device(picture())
    result = mgtiles.denoise(image, **QUICK)
    assert (result.device.id, gpu.xp.cuda.runtime.getDevice()) == (1, 0)
    assert_close(result.get(), mgtiles.denoise(picture(), device="cpu", **QUICK))


def test_a_masked_host_array_is_solved_on_the_gpu_by_default(gpu):
    image = np.ma.masked_invalid(with_gaps(picture(), np.nan))
    result = mgtiles.solve(image, **QUICK)
    assert result.report.device == "cuda"
    assert_close(result.image.filled(0), mgtiles.denoise(image, device="cpu", **QUICK).filled(0))


def test_many_threads_take_turns_on_the_device(cupy, monkeypatch):
    backend, crowd, busy, used = select_backend("cuda"), [], {}, set()
    descent = backend.descent

    def slow_descent(*arguments):
        busy[threading.get_ident()] = cupy.cuda.get_current_stream()
        threading.Event().wait(0.2)
        streams = list(busy.values())
        assert len(set(streams)) == len(streams)
        crowd.append(len(streams))
        used.add(busy.pop(threading.get_ident()))
        return descent(*arguments)

    monkeypatch.setattr(backend, "descent", slow_descent)
    mgtiles.denoise(picture((8, 256)), sigma=SIGMA, tile=32, workers=8, **QUICK)
    assert len(crowd) >= 8
    assert 1 < max(crowd) <= len(used) <= memory.BLOCKS_AT_ONCE


def test_only_the_stored_integers_cross_the_bus_and_in_pinned_memory(cupy):
    image = picture((64, 128), np.uint16).astype(">u2")

    def count_from_the_first_round(progress):
        if progress.round and not progress.tiles_done:
            cupy.activity.clear()

    result = mgtiles.denoise(image, progress=count_from_the_first_round, **QUICK)
    assert cupy.activity["uploaded bytes"] == image.nbytes
    assert image.nbytes <= cupy.activity["downloaded bytes"] < 1.02 * image.nbytes
    assert cupy.activity["pinned bytes"] >= 2 * image.nbytes
    assert_close(result, mgtiles.denoise(image, device="cpu", **QUICK))


def test_a_dask_array_of_cupy_chunks(gpu, tmp_path):
    image = picture()
    chunked = da.from_array(image, chunks=(30, 25)).map_blocks(gpu.xp.asarray)
    result = mgtiles.denoise(chunked, scratch=tmp_path, **QUICK)
    assert result.chunks == chunked.chunks
    computed = result.compute(scheduler="threads")
    assert isinstance(computed, gpu.xp.ndarray)
    assert_close(computed.get(), mgtiles.denoise(image, device="cpu", **QUICK))


def sinogram():
    offsets = np.arange(32) - 16 - 4 * np.cos(np.linspace(0, np.pi, 12, endpoint=False))[:, None]
    return 2 * np.sqrt(np.maximum(64 - offsets**2, 0))  # a disc beside the axis


def kspace():
    spectrum = np.fft.fft2(np.fft.ifftshift(picture((40, 48))), norm="ortho")
    return np.fft.fftshift(spectrum) * (np.abs(np.arange(48) - 24) % 3 < 2)


@pytest.mark.filterwarnings("ignore::mgtiles.ConvergenceWarning")
@pytest.mark.parametrize(
    ("door", "make"), [("reconstruct_ct", sinogram), ("reconstruct_mri", kspace)]
)
def test_reconstruction_from_a_cupy_array(gpu, door, make):
    reconstruct, data = getattr(mgtiles, door), make()
    result = reconstruct(gpu.to_device(data), max_cycles=10)
    expected = reconstruct(data, device="cpu", max_cycles=10)
    np.testing.assert_allclose(result.get(), expected, atol=1e-3 * np.abs(expected).max(), rtol=0)


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "noisy.zarr"
    zarr.create_array(path, data=with_gaps(picture((70, 100)), np.nan), chunks=(32, 32))
    return path


def run_both(source, **options):
    targets = source.with_name("gpu.zarr"), source.with_name("cpu.zarr")
    layout = {"chunks": 32, "tile": 32, **QUICK}
    report = mgtiles.denoise_file(source, targets[0], **layout, **options)
    mgtiles.denoise_file(source, targets[1], device="cpu", workers=1, **layout)
    assert_close(*(zarr.open_array(target)[:] for target in targets))
    return report


def test_zarr_to_zarr(gpu, source):
    assert run_both(source, device="cuda", workers=2).device == "cuda"


@pytest.mark.slow
def test_a_mixed_cluster_under_a_client_without_a_gpu(gpu, source, monkeypatch):
    from distributed import Client, Nanny, Scheduler, SpecCluster

    def worker(visible):
        options = {"nthreads": 1, "host": "127.0.0.1", "env": {"CUDA_VISIBLE_DEVICES": visible}}
        return {"cls": Nanny, "options": {**options, "dashboard_address": "127.0.0.1:0"}}

    def refuse(*_):
        raise AssertionError("the client called CUDA")

    workers = {"gpu": worker(os.environ.get("CUDA_VISIBLE_DEVICES", "0")), "cpu": worker("")}
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": Scheduler, "options": addresses}
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # which nannies would leave changed
    monkeypatch.setattr(mgtiles.backends, "missing_for_gpu", refuse)
    forget_devices()
    with SpecCluster(workers, scheduler) as cluster, Client(cluster) as client:
        assert run_both(source, client=client).device == "cpu+cuda"
        with pytest.raises(OSError, match=r"worker .*needs a GPU"):
            mgtiles.denoise_file(source, source.with_name("no.zarr"), client=client, device="cuda")
