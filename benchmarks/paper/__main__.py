"""Run `python -m benchmarks.paper` for every experiment, or name the ones to run."""

import argparse
import time

from benchmarks.page import DOCS, describe_machine, fill
from benchmarks.paper import geometry, levels, quality, readings, sizes

PAGE = DOCS / "internals" / "paper.md"
EXPERIMENTS = {
    "levels": levels.run,
    "readings": readings.run,
    "sizes": sizes.run,
    "geometry": geometry.run,
    "quality": quality.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="|".join(EXPERIMENTS))
    names = parser.parse_args().names or list(EXPERIMENTS)
    for name in set(names) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {name!r}: choose from {', '.join(EXPERIMENTS)}")
    fill("machine", describe_machine(), PAGE)
    for name in names:
        began = time.process_time()
        for marker, text in EXPERIMENTS[name]():
            print(f"\n{text}", flush=True)
            fill(marker, text, PAGE)
        print(f"\n{name} took {time.process_time() - began:.0f} s of CPU time", flush=True)


if __name__ == "__main__":
    main()
