import json
import subprocess
import sys

import numpy as np
import pytest
import zarr

import mgtiles
from mgtiles.api.array_input import as_image
from mgtiles.cli.parser import parse_arguments
from mgtiles.denoising import dry_run
from mgtiles.runtime.context import open_context
from mgtiles.settings import Execution, Settings
from tests.api import sources
from tests.images import noisy_counts, save

IMAGE = noisy_counts()


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "in.zarr", IMAGE, (64, 64), attributes={"stain": "DAPI"})


def test_the_report_is_printed_and_recorded(run):
    code, out, errors = run("denoise in.zarr out.zarr/ --sigma 200 --max_cycles 99 --json")
    assert (code, errors) == (0, "")
    stored = zarr.open_array("out.zarr", mode="r")
    record = stored.attrs["mgtiles"]
    assert json.loads(out) == record["report"]
    assert (record["version"], record["settings"]["sigma"]) == (mgtiles.__version__, [200])
    assert (stored.attrs["stain"], stored.chunks) == ("DAPI", (64, 64))
    assert np.abs(stored[...].astype(int) - mgtiles.denoise(IMAGE, sigma=200)).max() <= 3


def test_numbers_may_be_set_apart_or_negative():
    parsed = parse_arguments(
        [
            "denoise",
            "--sigma",
            "1",
            "2.5,3",
            "a",
            "b",
            "--nodata",
            "-3.4e38",
            "--channel_axis",
            "-1",
        ]
    )
    assert parsed | {"command": ""} == {
        "command": "", "sources": ["a"], "target": "b",
        "sigma": [1, 2.5, 3], "nodata": -3.4e38, "channel_axis": -1,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise nope.zarr out.zarr", "nope.zarr"),
        ("denoise in.zarr in.zarr --overwrite", "is the source"),
        ("denoise in.zarr out.zarr --curvature x --workers 2", "'total', 'mean', 'gaussian'"),
        ("denoise in.zarr out.zarr --levels x", "--levels"),
        ("denoise in.zarr out.zarr --workers 2 --scheduler s.json", "not both"),
        ("denoise in.zarr out.zarr --scheduler s.json", "no scheduler file"),
        ("denoise in.zarr out.zarr --device cuda --workers 0", "1 or more"),
        ("denoise in.zarr in.zarr out.zarr", "need a folder"),
        ("denoise in.zarr", "required"),
        ("info nope.zarr", "nope.zarr"),
        ("preview in.zarr p.png --region 500 0 9 9", "outside the 200 x 240 image"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(line, message, run, tmp_path):
    code, out, errors = run(line)
    assert (code, out, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


@pytest.mark.filterwarnings("default")
def test_reaching_max_cycles_warns_in_a_line(run):
    code, out, errors = run("denoise in.zarr out.zarr --max-cycles 2")
    assert (code, errors.count("\n")) == (0, 1)
    assert "warning: reached max_cycles=2" in errors
    assert "not converged" in out


def test_info(run):
    facts = json.loads(run("info in.zarr --tile 100 --json")[1])
    assert facts["sigma"] == pytest.approx([200], rel=0.1)
    assert (facts["shape"], facts["axes"], facts["dtype"]) == ([200, 240], "YX", "uint16")
    assert (facts["chunks"], facts["tile"], facts["tiles"]) == ([64, 64], [128, 128], 4)
    assert "tiles    4 of 128 x 128" in run("info in.zarr --tile 100")[1]


def test_a_dry_run_writes_nothing(run, tmp_path):
    code, out, _ = run(
        "denoise in.zarr out.zarr --dry-run --workers 2 --strength 8 --tol 1e-7 --json"
    )
    facts = json.loads(out)
    assert (code, facts["output_bytes"], facts["scratch_bytes"]) == (
        0,
        IMAGE.nbytes,
        16 * IMAGE.size,
    )
    assert facts["seconds"] > 0
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_a_dry_run_counts_the_cycles_of_a_long_job():
    settings = Settings(strength=8, tol=1e-7)
    with open_context(Execution()) as context:
        job = dry_run.forecast(as_image(IMAGE), settings, (1, 1), context)
    piece = (slice(20, 200), slice(40, 240))
    counted = dry_run._count_cycles(job.recipe, settings, job.checked.image.pixels, piece, 0)
    assert job.plan.expected_cycles is None
    assert 0.5 < counted / mgtiles.solve(IMAGE, strength=8, tol=1e-7).report.cycles < 2


def test_info_and_the_dry_run_say_what_the_plan_found(run, tmp_path):
    options = f"{sources.ome_tiff(tmp_path)} --select C=GFP,X=8: --refine 3d --depth-axis T"
    for line in (f"info {options}", f"denoise --dry-run {options} out.zarr"):
        out, facts = run(line)[1], json.loads(run(f"{line} --json")[1])
        assert (facts["shape"], facts["channels"]) == ([5, 1, 64, 72], ["GFP"])
        assert (facts["refine"], facts["depth_axis"], facts["origin"]) == ("3d", "T", {"X": 4})
        assert facts["sigma"] == pytest.approx([20], rel=0.15)
        assert "refine   3d, along T" in out


def test_preview_draws_a_picture(run, tmp_path):
    assert run("preview in.zarr look.png --region 10,10,80,90 --strengths 1 4")[0] == 0
    assert (tmp_path / "look.png").read_bytes().startswith(b"\x89PNG")
    assert run("preview in.zarr look.png")[0] == 2


def test_help_and_small_pictures_import_little():
    from PIL import Image

    Image.fromarray(IMAGE).save("in.png")
    script = (
        "import sys; from mgtiles.cli import main, parse_arguments\n"
        "parse_arguments(['info', 'x']); assert 'numpy' not in sys.modules\n"
        "assert main(['denoise', 'in.png', 'out.png']) == 0\n"
        "assert not {'zarr', 'dask', 'distributed', 'tifffile', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
