"""Compiling and caching, in real processes that run a copy of the package."""

import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mgtiles
from mgtiles.backends.cpu.codegen.simd import LANES

pytestmark = pytest.mark.slow

KERNEL_TESTS = (
    "backends/cpu/test_descent_kernels.py",
    "filters/test_kernels.py",
    "solver/test_projection.py",
)

SOLVE = """
import logging, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from mgtiles.backends.cpu import CpuBackend
from mgtiles.backends.protocol import Window
from mgtiles.solver import Descent, run_cycles

logging.basicConfig(level=logging.INFO)
data = np.random.default_rng(0).normal(size=(1, 40, 150)).astype(np.float32)
arguments = Descent("total", 1, 3, "half"), CpuBackend(), Window(data, (3, 5), np.s_[:, :])
with ThreadPoolExecutor(3) as pool:
    (energy,) = set(pool.map(lambda _: run_cycles(*arguments, range(3))[1].energies[-1], range(3)))
print(energy, "scipy.linalg" in sys.modules)
"""


class Install:
    def __init__(self, root):
        self.root, self.package = root, root / "site" / "mgtiles"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(mgtiles.__file__).parent, self.package, ignore=ignored)
        (root / "tmp").mkdir()

    def make_read_only(self):
        """Files stand where the cache folders would, since permissions do not stop root."""
        (self.package / "backends" / "cpu" / "__pycache__").touch()
        (self.root / "home").touch()

    def start(self, code=SOLVE, **variables):
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
        folders = {"HOME": str(self.root / "home"), "TMPDIR": str(self.root / "tmp")}
        return subprocess.Popen(
            [sys.executable, "-c", code],
            cwd=self.package.parent,
            env=kept | folders | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )


def finish(process):
    """The number that it printed, how often it announced compiling, and the rest of its output."""
    output, log = process.communicate()
    assert process.returncode == 0, log
    number, *rest = output.split()
    return float(number), log.count("compiling kernels; this happens once"), rest


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_processes_that_start_together_leave_a_cache_that_loads_lightly(install):
    first, second = map(finish, [install.start(), install.start()])
    assert first[0] == second[0]
    assert max(first[1], second[1]) == 1
    assert finish(install.start()) == (first[0], 0, ["False"])


@pytest.mark.skipif(os.name != "posix", reason="file ownership is checked the POSIX way")
def test_a_read_only_install_and_home_cache_in_a_private_temporary_folder(install):
    install.make_read_only()
    energy, announced, _ = finish(install.start())
    assert announced == 1
    assert finish(install.start())[:2] == (energy, 0)

    (folder,) = (install.root / "tmp").iterdir()
    folder.chmod(0o777)
    assert finish(install.start())[:2] == (energy, 1)


def test_the_cache_survives_damage_and_notices_an_edit_in_another_file(install):
    (install.package / "callee.py").write_text("FACTOR = 2\n")
    (install.package / "caller.py").write_text(
        "from mgtiles.backends.cpu.codegen.jit import kernel\n"
        "from mgtiles.callee import FACTOR\n"
        "@kernel\n"
        "def scale(x):\n"
        "    return FACTOR * x\n"
    )
    code = (
        "import logging; logging.basicConfig(level='INFO');"
        "from mgtiles.caller import scale; print(scale(1))"
    )
    assert finish(install.start(code)) == (2, 1, [])
    assert finish(install.start(code)) == (2, 0, [])

    (cached,) = install.package.rglob("*.kernel")
    cached.write_bytes(cached.read_bytes()[:100])
    assert finish(install.start(code)) == (2, 1, [])

    (install.package / "callee.py").write_text("FACTOR = 30\n")
    assert finish(install.start(code)) == (30, 1, [])
    assert len(list(install.package.rglob("*.kernel"))) == 1


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
def test_older_processors_give_the_same_result(install):
    native, *_ = finish(install.start())
    for name in ("haswell", "generic"):
        energy, announced, _ = finish(install.start(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=""))
        assert announced == 1
        assert energy == pytest.approx(native, rel=1e-6)


def test_kernels_for_the_vector_width_that_this_processor_lacks_agree_with_the_oracles(install):
    """LLVM splits wide vectors, so the code for AVX-512 can be run on any processor."""
    other = {8: 16, 16: 8}[LANES]
    simd = install.package / "backends" / "cpu" / "codegen" / "simd.py"
    simd.write_text(re.sub(r"(?m)^LANES = .*", f"LANES = {other}", simd.read_text()))
    checkout = Path(__file__).parents[3]
    arguments = ["-m", "not slow", "-k", "not gpu", "-p", "no:cacheprovider"]
    arguments += [str(checkout / "tests" / name) for name in KERNEL_TESTS]
    code = (
        "import pytest; from mgtiles.backends.cpu.codegen.simd import LANES;"
        f"assert LANES == {other}; raise SystemExit(pytest.main({arguments!r}))"
    )
    process = install.start(code)
    output, log = process.communicate()
    assert process.returncode == 0, output + log
