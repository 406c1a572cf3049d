import argparse
import os
import tempfile
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

from benchmarks import real_noise_speed
from benchmarks.page import DOCS, describe_machine, fill
from benchmarks.speed import (
    codecs,
    cores,
    driver,
    dry_run,
    feeding,
    formats,
    hosts,
    kernels,
    lazy,
    model,
    peers,
    small,
    startup,
    stores,
    sync,
    volume,
)
from benchmarks.speed.timing import Bench
from mgtiles.formatting import counted

PARTS = {
    "peers": peers.one_core,
    "older-cpu": peers.without_avx512,
    "small": small.run,
    "real-noise": real_noise_speed.run,
    "kernels": kernels.run,
    "startup": startup.run,
    "cores": cores.two_cores,
    "slices": cores.small_slices,
    "overlap": stores.against_map_overlap,
    "size": stores.out_of_core,
    "volume": volume.run,
    "chunks": stores.awkward_chunks,
    "formats": formats.run,
    "codecs": codecs.run,
    "zarr-python": codecs.against_zarr_python,
    "sync": sync.run,
    "lazy": lazy.run,
    "dry-run": dry_run.run,
    "feeding": feeding.run,
    "hosts": hosts.run,
    "driver": driver.cost_of_a_tile,
    "threads": driver.thousand_threads,
    "model": model.run,
}
IGNORING_REPEATS = ("kernels", "small", "driver", "threads", "model")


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
        if name not in IGNORING_REPEATS:
            text += f"\n\n{counted(arguments.repeats, 'run')} of each."
        print(f"\n## {name}\n\n{text}", flush=True)
        if arguments.write:
            fill(name, text, DOCS / "performance.md")
            fill("machine", machine, DOCS / "performance.md")


if __name__ == "__main__":
    main()
