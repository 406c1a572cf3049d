import argparse
import os
import tempfile
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

from benchmarks.page import DOCS, describe_machine, fill
from benchmarks.speed import codecs, cores, kernels, model, peers, startup, stores
from benchmarks.speed.timing import Bench
from mgtiles.formatting import counted

PARTS = {
    "peers": peers.one_core,
    "older-cpu": peers.without_avx512,
    "kernels": kernels.run,
    "slices": cores.small_slices,
    "cores": cores.two_cores,
    "overlap": stores.against_map_overlap,
    "size": stores.out_of_core,
    "codecs": codecs.run,
    "chunks": stores.awkward_chunks,
    "startup": startup.run,
    "model": model.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each; the median counts")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    machine = describe_machine()
    print(machine)
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(Path(folder), arguments.device, arguments.repeats, arguments.write)
            text = PARTS[name](bench)
        if name not in ("kernels", "model"):
            text += f"\n\n{counted(arguments.repeats, 'run')} of each."
        print(f"\n## {name}\n\n{text}", flush=True)
        if arguments.write:
            fill(name, text, DOCS / "performance.md")
            fill("machine", machine, DOCS / "performance.md")


if __name__ == "__main__":
    main()
