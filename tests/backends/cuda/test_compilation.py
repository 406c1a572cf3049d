"""Every .cu file in the package, through NVIDIA's own compiler."""

import platform
import sys

import pytest

from mgtiles.backends.cuda import kernels
from tests.backends.cuda import emulator, nvrtc

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() not in ("x86_64", "aarch64"),
    reason="these tests load NVRTC from its Linux wheel",
)

ABOUT_THE_GPU = "nvrtc: warning: Architectures prior to"  # said of sm_70, whatever the code


def warnings(log):
    lines = log.splitlines()
    return [line for line in lines if "warning" in line and not line.startswith(ABOUT_THE_GPU)]


@pytest.mark.parametrize("module", kernels.module_names())
@pytest.mark.parametrize(
    "position",
    [
        pytest.param(0, id="oldest"),
        pytest.param(1, id="sm_80", marks=pytest.mark.slow),
        pytest.param(2, id="sm_90", marks=pytest.mark.slow),
    ],
)
def test_kernels_compile_without_warnings_or_spills(module, position):
    source = kernels.source(module)
    log = nvrtc.compile_log(source, nvrtc.architectures()[position])
    assert warnings(log) == []
    used = nvrtc.resources(log)
    assert sorted(used) == sorted(emulator.kernel_names(source, kernels.OPTIONS))
    for kernel, resources in used.items():
        assert resources["spills"] == resources["stack"] == 0, kernel
        assert 0 < resources["registers"] * kernels.THREADS <= 65536, kernel


def test_a_warning_and_an_error_would_be_seen():
    oldest = nvrtc.architectures()[0]
    assert warnings(nvrtc.compile_log("__global__ void idle() { int unused; }", oldest))
    with pytest.raises(nvrtc.CompileError, match="undefined"):
        nvrtc.compile_log("__global__ void broken() { missing(); }", oldest)
