import os
import platform
import subprocess
import sys

import pytest

from mgtiles.runtime.allocator import DASK_SETTING

COUNT_FRESH_PAGES = """
import resource, numpy as np
from mgtiles.runtime.allocator import reuse_freed_memory
reuse_freed_memory()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(100):
    np.ones(2**20, np.uint8)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_dasks_default_is_undone_and_a_users_choice_is_not(client):
    name, default = DASK_SETTING
    assert set(client.run(os.getenv, name).values()) == {default}
    command = [sys.executable, "-c", COUNT_FRESH_PAGES]
    undone, chosen = (
        int(subprocess.check_output(command, env=os.environ | {name: value}))
        for value in (default, "0")
    )
    assert undone < chosen / 20
