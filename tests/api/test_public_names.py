"""The public names are the ones that are promised, and each is documented."""

import dataclasses
import doctest
import inspect

import pytest

import mgtiles
from mgtiles.cli.parser import parse_arguments
from tests.api import reference

NAMES = [name for names in reference.SECTIONS.values() for name in names]
RELEASED = """ConvergenceWarning NoiseWarning Progress Report Result cartesian_mask curvature
denoise denoise_file radial_mask reconstruct_ct reconstruct_mri solve
plot.LiveView plot.energy plot.preview"""


def test_the_reference_has_every_public_name_and_no_other():
    exported = [name for name in mgtiles.__all__ if name not in ("plot", "__version__")]
    assert sorted(NAMES) == sorted(exported + [f"plot.{name}" for name in mgtiles.plot.__all__])
    assert set(RELEASED.split()) <= set(NAMES)
    assert sorted(dir(mgtiles)) == sorted(mgtiles.__all__)


def test_the_reference_is_up_to_date():
    found = reference.PAGE.read_text(encoding="utf-8")
    assert found == reference.page(), "run python -m tests.api.reference"


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_is_complete(name):
    thing = reference.public(name)
    text = reference.parsed(thing)
    assert len(text["Summary"]) == 1
    assert all(
        entry.desc
        for part in ("Parameters", "Attributes", "Returns", "Raises")
        for entry in text[part]
    )
    if inspect.isfunction(thing):
        documented = [entry.name.lstrip("*") for entry in text["Parameters"]]
        assert documented == list(inspect.signature(thing).parameters)
        assert all(entry.type for entry in text["Parameters"] if entry.name != "**options")
        assert text["Returns"]
        assert text["Raises"]
    elif dataclasses.is_dataclass(thing):
        documented = [entry.name for entry in text["Attributes"]]
        assert sorted(documented) == sorted(item.name for item in dataclasses.fields(thing))


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_s_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(reference.public(name)), {}, name, None, 0
    )
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, tried > 1) == (0, True)


def test_every_option_but_two_is_a_flag():
    options = set(inspect.signature(mgtiles.denoise_file).parameters) - {"source", "target"}
    for name in options - {"client", "callback"}:
        value = [] if name in ("progress", "overwrite", "resume") else ["1"]
        assert name in parse_arguments(["denoise", "a", "b", f"--{name}", *value])
