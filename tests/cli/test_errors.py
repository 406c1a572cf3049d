"""The command tells a user's mistake from a bug of its own."""

import importlib

import numpy as np
import pytest

from mgtiles.cli.errors import exit_code, explain
from mgtiles.denoising import task
from mgtiles.runtime.context import open_context
from mgtiles.settings import Execution
from tests.images import noisy_counts


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("in.npy", "other.npy"):
        np.save(name, noisy_counts(300, 300))


@pytest.mark.parametrize("kind", [ValueError, TypeError, KeyError])
@pytest.mark.parametrize("operands", ["in.npy out.npy", "in.npy other.npy out/"])
def test_an_error_of_ours_is_called_a_bug(kind, operands, run, monkeypatch):
    def broken_on_a_worker(*_, **__):
        raise kind("shapes differ")

    monkeypatch.setattr(task, "denoise_window", broken_on_a_worker)
    code, _, errors = run(f"denoise {operands} --tile 100")
    assert (code, errors.count("\n")) == (1, operands.count(" "))
    for part in ("a bug in mgtiles", kind.__name__, "shapes differ", "--debug"):
        assert part in errors
    code, _, errors = run(f"denoise {operands} --tile 100 --overwrite --debug")
    assert code == 1
    assert "in broken_on_a_worker" in errors


@pytest.mark.parametrize("where", ["here", "on a thread", "on Dask"])
@pytest.mark.parametrize(("name", "is_bug"), [("mgtiles.nowhere", True), ("nowhere", False)])
def test_a_broken_import_of_ours_is_a_bug_and_a_missing_package_is_not(
    name, is_bug, where, request
):
    def load(_):
        importlib.import_module(name)

    client = request.getfixturevalue("client") if where == "on Dask" else None
    with open_context(Execution(), client=client) as context, pytest.raises(ImportError) as caught:
        load(0) if where == "here" else context.run_unrecorded("a-stage", load)
    assert ("a bug in mgtiles" in explain(caught.value)) == is_bug
    assert exit_code(caught.value) == (1 if is_bug else 2)


@pytest.mark.parametrize(
    "line",
    [
        "--debug denoise in.npy out.npy --workers 0",
        "info in.npy --tile 0 --debug",
        "preview in.npy look.gif --debug",
        "ct in.npy out.npy --workers 0 --debug",
        "mri in.npy out.npy --workers 0 --debug",
        "check --workers 0 --debug",
    ],
)
def test_debug_adds_the_traceback_to_a_refusal(line, run):
    code, _, errors = run(line)
    assert code == 2
    assert errors.startswith("Traceback")
    assert errors.splitlines()[-1] == run(line.replace("--debug", ""))[2].strip()
    assert "bug in mgtiles" not in errors
