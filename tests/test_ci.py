"""What CI demands of the test suite itself."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", "3 skipped"), ("true", "1 failed, 1 skipped, 1 error")]
)
def test_a_skip_for_a_missing_tool_fails_in_ci(ci, outcome, tmp_path):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('absent')\n")
    (tmp_path / "test_tools.py").write_text(
        "import pytest\n"
        "def test_tool(): pytest.skip('g++ is missing')\n"
        "def test_gpu(): pytest.skip('no real GPU: none')\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    env = os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1].startswith(outcome)
