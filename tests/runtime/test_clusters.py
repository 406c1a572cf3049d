"""Which local cluster the command starts, and how it reports one that it cannot join."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from mgtiles.cli import main, runner
from mgtiles.runtime import clusters
from mgtiles.settings import Execution


@pytest.fixture
def gpus(monkeypatch):
    def install(count):
        runtime = SimpleNamespace(getDeviceCount=lambda: count)
        monkeypatch.setitem(
            sys.modules, "cupy", SimpleNamespace(cuda=SimpleNamespace(runtime=runtime))
        )
        monkeypatch.setattr(clusters, "missing_for_gpu", lambda: None if count else "no driver")

    return install


@pytest.fixture
def denoise(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.ones((8, 8)))
    return lambda *flags: (main(["denoise", "in.npy", "out.npy", *flags]), capsys.readouterr().err)


@pytest.mark.parametrize(
    ("count", "device", "pixels", "wanted"),
    [
        (0, "auto", 2**27, True),
        (1, "auto", 2**27, False),
        (1, "cpu", 2**27, True),
        (2, "auto", 2**27, True),
        (2, "auto", 2**20, False),
    ],
)
def test_the_device_decides_on_processes(count, device, pixels, wanted, gpus):
    gpus(count)
    assert runner.needs_processes(pixels, Execution(device=device)) == wanted


@pytest.mark.slow
def test_each_gpu_gets_one_worker_of_several_threads(gpus, monkeypatch):
    gpus(2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,GPU-ab12")
    with clusters.start_cluster(8, "auto") as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["5", "GPU-ab12"]
        assert list(client.nthreads().values()) == [4, 4]


@pytest.mark.parametrize("flags", [[], ["--workers=2"]])
def test_a_missing_driver_is_named_before_any_cluster_starts(flags, gpus, denoise):
    gpus(0)
    message = "mgtiles: error: device 'cuda' needs a GPU, but no driver\n"
    assert denoise("--device=cuda", *flags) == (1, message)


@pytest.mark.parametrize(
    "content", [b"", b'{"type": 1,}', b"[]", b'{"address": null}', b"\xff\xfe\0"]
)
def test_a_bad_scheduler_file_is_one_line(content, denoise, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "SCHEDULER_FILE_SECONDS", 0.01)
    (tmp_path / "s.json").write_bytes(content)
    code, errors = denoise("--scheduler=s.json")
    assert (code, errors.count("\n")) == (2, 1)
    assert "s.json is not a scheduler file" in errors
