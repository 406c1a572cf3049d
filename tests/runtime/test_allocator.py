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
    [np.ones(2**20, np.uint8) for _ in range(4)]
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_freed_memory_is_reused_unless_the_user_has_chosen_otherwise(client):
    name, default = DASK_SETTING
    assert set(client.run(os.getenv, name).values()) == {default}
    command = [sys.executable, "-c", COUNT_FRESH_PAGES]
    bare = {key: value for key, value in os.environ.items() if key != name}
    unset, undone, chosen = (
        int(subprocess.check_output(command, env=bare | setting))
        for setting in ({}, {name: default}, {name: "0"})
    )
    assert max(unset, undone) < chosen / 20
