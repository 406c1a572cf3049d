import os

import psutil
import pytest

import mgtiles
from mgtiles.runtime import limits, workers
from tests.images import noisy_counts

JOB = "slurm/job_7"
VERSION_2 = {
    "own": f"0::/{JOB}/step_0/task_0\n",
    f"{JOB}/cpu.max": "50000 100000\n",
    f"{JOB}/memory.max": "400000000\n",
    f"{JOB}/memory.high": "max\n",
    f"{JOB}/memory.stat": "anon 390000000\nfile 9000000\n",
    f"{JOB}/step_0/task_0/cpu.max": "max 100000\n",
    f"{JOB}/step_0/task_0/memory.max": "max\n",
}
VERSION_1 = {
    "own": f"4:memory:/{JOB}/step_0\n2:cpu,cpuacct:/{JOB}/step_0\n1:name=systemd:/\n",
    f"cpu/{JOB}/cpu.cfs_quota_us": "50000\n",
    f"cpu/{JOB}/cpu.cfs_period_us": "100000\n",
    f"cpu/{JOB}/step_0/cpu.cfs_quota_us": "-1\n",
    f"cpu/{JOB}/step_0/cpu.cfs_period_us": "100000\n",
    f"memory/{JOB}/memory.limit_in_bytes": "400000000\n",
    f"memory/{JOB}/memory.stat": "cache 9000000\nrss 0\ntotal_rss 390000000\n",
    "memory/memory.limit_in_bytes": "9223372036854771712\n",
}
# A container sees its own group at the top, whatever the path says.
CONTAINER = {name.replace(f"{JOB}/", ""): text for name, text in [*VERSION_1.items()][:-1]}


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(workers, "_cores_and_memory", workers._cores_and_memory.__wrapped__)

    def make(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return make


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1, CONTAINER])
def test_a_limit_on_any_group_above_counts(files, cgroups):
    cgroups(files)
    assert limits.usable_cores() == 1
    assert (limits.total_memory(), limits.available_memory()) == (400_000_000, 10_000_000)
    with pytest.raises(ValueError, match="for each thread, which has 10 MB"):
        mgtiles.denoise(noisy_counts())


def test_without_cgroups_the_machine_is_the_limit(cgroups):
    assert limits.usable_cores() == len(os.sched_getaffinity(0))
    assert limits.total_memory() == psutil.virtual_memory().total
