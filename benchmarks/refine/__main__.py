"""Measure the refining filter: python -m benchmarks.refine [PART ...] [--write]"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.page import DOCS, fill
from benchmarks.refine import quality, speed
from benchmarks.speed.timing import Bench


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="photographs, volumes, peers, real or speed")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--write", action="store_true", help="put the results in docs/refine.md")
    options = parser.parse_args()
    bench = Bench(Path(tempfile.gettempdir()), "cpu", options.repeats, options.write)
    parts = {
        "photographs": quality.photographs,
        "volumes": quality.volumes,
        "peers": quality.beside_peers,
        "real": quality.real_noise,
        "speed": partial(speed.presets, bench),
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in options.parts or parts:
        text = parts[name]()
        print(f"{name}\n\n{text}\n", flush=True)
        if options.write:
            fill(name, text, DOCS / "refine.md")


if __name__ == "__main__":
    main()
