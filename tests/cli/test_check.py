import json
from dataclasses import replace

import pytest

from mgtiles.backends import probes
from mgtiles.backends.cuda import kernels
from mgtiles.jobs import check
from tests.backends.cuda.gpus import cupy  # noqa: F401


def checked(run, flags):
    code, out, _ = run(f"check --json {flags}")
    found = json.loads(out)
    assert found["passed"] == (code == 0)
    return code, found["workers"]


def test_this_machine_passes_and_leaves_nothing_behind(run, tmp_path):
    code, out, _ = run(f"check --scratch {tmp_path}")
    assert (code, out.splitlines()[-1]) == (0, "1 worker passed")
    assert all(probe in out for probe in probes.PROBES)
    assert "numba" in out
    assert "million pixels a second" in out
    assert not list(tmp_path.iterdir())


def test_each_worker_of_a_cluster_is_checked(run, client, tmp_path):
    code, workers = checked(run, f"--scheduler {client.scheduler.address} --scratch {tmp_path}")
    assert (code, set(workers)) == (0, set(client.nthreads()))
    for found in workers.values():
        assert set(found["differences"]) == set(probes.PROBES)
        assert set(found["rates"]) == {"solver", "filter", "read", "write"}


def test_a_missing_gpu_and_an_unseen_folder_are_both_named(run, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(check, "TOKEN", "elsewhere")
    code, workers = checked(run, f"--device cuda --scratch {tmp_path}")
    (found,) = workers.values()
    assert code == 1
    assert "needs a GPU" in found["errors"]["device"]
    assert f"cannot see {tmp_path}" in found["errors"]["storage"]


def test_a_cpu_that_agrees_with_itself_can_still_fail(run, tmp_path, monkeypatch):
    name = probes.descent_probe("mean")
    solved = probes._solved

    def without_cycles(backend):
        term = replace(probes.CurvatureTerm("mean", 0.4, 2.0, 1.0, 0.2), area_weight=0.0)
        return solved(backend, lambda window: backend.descent(window, term, None))

    monkeypatch.setitem(probes.PROBES, name, without_cycles)
    code, workers = checked(run, f"--scratch {tmp_path}")
    assert (code, [[*found["errors"]] for found in workers.values()]) == (1, [[name]])


@pytest.mark.usefixtures("cupy")
def test_a_broken_gpu_kernel_is_named_and_the_others_pass(run, tmp_path, monkeypatch):
    load = kernels.load

    def faulty_load(module, kernel):
        return (lambda *_: None) if kernel == "back_project" else load(module, kernel)

    faulty_load.cache_clear = load.cache_clear
    monkeypatch.setattr(kernels, "load", faulty_load)
    code, workers = checked(run, f"--scratch {tmp_path}")
    (found,) = workers.values()
    assert (code, found["device"], [*found["errors"]]) == (1, "cuda", [probes.RADON_PROBE])
    assert set(found["differences"]) == set(probes.PROBES) - {probes.RADON_PROBE}
