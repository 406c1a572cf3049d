import importlib.util
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mgtiles.backends import select_backend
from mgtiles.backends.cuda import kernels, selfcheck
from mgtiles.backends.radon import parallel_beam
from mgtiles.errors import GpuError
from mgtiles.solver import Descent, Projection
from tests.backends.cuda.windows import noisy_window, solve


def test_an_unknown_device_is_refused():
    with pytest.raises(ValueError, match="one of auto, cpu, cuda, not 'gpu'"):
        select_backend("gpu")


def test_auto_takes_the_gpu(gpu):
    assert select_backend("auto") is gpu
    assert (gpu.name, gpu.xp.__name__) == ("cuda", "cupy")


def test_imports_and_the_cpu_leave_cupy_alone(cupy):
    program = (
        "import sys, mgtiles, mgtiles.backends.cuda.backend\n"
        "mgtiles.backends.select_backend('cpu')\n"
        "sys.exit('cupy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_without_cupy(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert importlib.util.find_spec("cupy") is None
    assert select_backend("auto").name == "cpu"
    with pytest.raises(OSError, match=r"CuPy is not installed: .*cupy-cuda12x.*cuda13"):
        select_backend("cuda")


def test_with_a_cupy_that_does_not_import(cupy, monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError('libcudart.so is missing\\nand more')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy")
    assert select_backend("auto").name == "cpu"
    with pytest.raises(GpuError, match=r"fails to import \(libcudart.so is missing\)"):
        select_backend("cuda")


def test_with_cupy_but_no_device(cupy, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert select_backend("auto").name == "cpu"
    with pytest.raises(GpuError, match=r"cudaErrorNoDevice.*nvidia-smi") as caught:
        select_backend("cuda")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_a_gpu_without_a_compiler_is_an_error_not_a_fall_back(cupy, monkeypatch, device):
    def no_compiler(**_):
        raise RuntimeError('Failure finding "libnvrtc.so.12"')

    monkeypatch.setattr(cupy, "RawModule", no_compiler)
    with pytest.raises(GpuError, match=r"cannot run kernels.*libnvrtc.*cuda12"):
        select_backend(device)


def test_threads_share_one_back_end_and_one_check(cupy, monkeypatch):
    checks = []
    monkeypatch.setattr(selfcheck, "compare_with_cpu", lambda _, probe: checks.append(probe))

    def work(_):
        backend = select_backend("auto")
        solve(backend, Descent("mean", 1.0, 1, "half"), noisy_window((1, 4, 4)), range(1))
        return backend

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(work, range(8)))) == 1
    assert checks == ["descent with total curvature", "descent with mean curvature"]


def break_kernel(monkeypatch, broken):
    load = kernels.load

    def faulty_load(module, kernel):
        return (lambda *_: None) if kernel == broken else load(module, kernel)

    faulty_load.cache_clear = load.cache_clear
    monkeypatch.setattr(kernels, "load", faulty_load)


@pytest.mark.parametrize(
    "kernel", ["smooth", "forward_total", "sweep", "coarsen", "spread", "advance", "sum_tiles"]
)
def test_the_first_use_notices_any_kernel_that_does_not_work(cupy, monkeypatch, kernel):
    break_kernel(monkeypatch, kernel)
    with pytest.raises(GpuError, match="the GPU and the CPU disagree"):
        select_backend("auto")


def test_the_projector_is_checked_when_first_used(cupy, monkeypatch):
    break_kernel(monkeypatch, "back_project")
    with pytest.raises(GpuError, match=r"disagree.*CT projector"):
        select_backend("cuda").radon(parallel_beam(8, [0, 90], 4))


@pytest.mark.parametrize(
    ("kernel", "method"),
    [
        ("forward_gaussian", Descent("gaussian", 1.0, 1, "half")),
        ("project", Projection("gaussian", 0.06, 1, "half", 1)),
        ("measure", Projection("mean", 0.06, 1, "half", 1)),
    ],
)
def test_other_methods_are_checked_when_first_used(cupy, monkeypatch, kernel, method):
    break_kernel(monkeypatch, kernel)
    backend = select_backend("cuda")
    for _ in range(2):
        with pytest.raises(GpuError, match=f"disagree.*{method.curvature} curvature"):
            solve(backend, method, noisy_window((1, 4, 4)), range(1))
