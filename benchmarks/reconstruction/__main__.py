"""CT and MRI with default options, on one thread: python -m benchmarks.reconstruction [PART ...]"""

import argparse
import os
from pathlib import Path

import mgtiles
from benchmarks import page
from benchmarks.reconstruction import coils, phantoms, tooth
from tests.reconstruction import cases
from tests.reconstruction.phantoms import shepp_logan

# A part that returns a table has a block of its name in the page.
ON_SAMPLES = (tooth.tooth, coils.brain)
ON_SIMULATIONS = (tooth.axis, coils.coils, coils.speed, *phantoms.PARTS)


def main() -> None:
    parts = {part.__name__: part for part in (*ON_SAMPLES, *ON_SIMULATIONS)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--device", default="cpu", choices=("cpu", "cuda"))
    parser.add_argument(
        "--samples",
        type=Path,
        default=os.environ.get("MGTILES_SAMPLES"),
        metavar="FOLDER",
        help="holds tooth.h5 and cartesian_ksp.npy, at any depth",
    )
    parser.add_argument("--forbild", type=Path, metavar="PATH", help="a picture of that phantom")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="where to draw, if at all")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")

    small = shepp_logan(32)  # to compile the kernels before anything is timed
    mgtiles.reconstruct_ct(cases.own_radon(small, cases.even_angles(18)), device=options.device)
    mgtiles.reconstruct_mri(cases.measure_kspace(small, True), device=options.device)
    for name in options.parts or parts:
        if parts[name] in ON_SAMPLES and options.samples is None:
            print(f"{name}: left out, as --samples names no folder")
        elif text := parts[name](options):
            print(text, flush=True)
            if options.write:
                page.fill(name, text, page.DOCS / "reconstruction.md")


if __name__ == "__main__":
    main()
