import os
import subprocess
import sys

import pytest

from tests.backends.cuda import emulator

pytestmark = pytest.mark.slow


def run_sanitized(job):
    def locate(library):
        command = ["g++", f"-print-file-name={library}"]
        return subprocess.check_output(command, text=True).strip()

    environment = {
        **os.environ,
        "LD_PRELOAD": f"{locate('libasan.so')} {locate('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
        emulator.EXTRA_FLAGS: "-g -fsanitize=address,undefined -fno-sanitize-recover=all",
    }
    command = [sys.executable, "-m", "tests.backends.cuda.sanitized", job]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("job", ["solve_awkward_windows", "project_awkward_geometries"])
def test_no_kernel_strays_from_its_arrays_or_overflows_an_index(cupy, job):
    result = run_sanitized(job)
    assert result.returncode == 0, result.stderr


def test_the_sanitizer_sees_one_element_too_many(cupy):
    assert "heap-buffer-overflow" in run_sanitized("read_past_the_end").stderr
