"""The examples in the README and the docs run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.images import noisy, photograph, save

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "deploy" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES.append(ROOT / "CONTRIBUTING.md")
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text(page))], ids=name)
def test_examples_run(page, tmp_path):
    image = noisy(photograph(512, 512)).clip(0, 255).astype(np.uint8)
    save(tmp_path / "noisy.zarr", image, (256, 256))
    tifffile.imwrite(tmp_path / "noisy.tif", image)
    Image.fromarray(image).save(tmp_path / "noisy.png")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    blocks = EXAMPLE.findall(text(page))
    # A page's Python is one program; its commands may use what that wrote.
    for kind, runner in (("python", [sys.executable]), ("sh", ["sh", "-e"])):
        script = tmp_path / f"example.{kind}"
        script.write_text("\n".join(code for found, code in blocks if found == kind))
        env = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
        subprocess.run([*runner, script], cwd=tmp_path, env=env, check=True)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", EXAMPLE.sub("", text(page))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_block_of_figures_is_empty(page):
    assert not re.findall(r"<!-- ([\w-]+) -->\s*<!-- /\1 -->", text(page))


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+\.py)`", text(ROOT / "docs" / "internals" / "architecture.md"))
    assert named
    assert not [n for n in named if not any((top / n).exists() for top in (ROOT, ROOT / "mgtiles"))]
