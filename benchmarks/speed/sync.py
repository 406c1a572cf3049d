"""What it costs a job to put every chunk on the disk before its tile counts as done."""

import os
from functools import partial
from unittest import mock

from benchmarks import mosaic
from benchmarks.page import table
from benchmarks.speed.timing import Bench
from mgtiles.io.storage import local

SIDE = 8192


def run(bench: Bench) -> str:
    source = mosaic.write(bench.folder / "in.zarr", SIDE)
    bench.warm_up()

    def unsynced(**options: int) -> None:
        with mock.patch.object(os, "fsync", id), mock.patch.object(local, "_begin_sync", id):
            bench.denoise_file(source, **options)

    rows = []
    for chunks in (1024, 256):
        options = {"workers": 2, "chunks": chunks}
        raced = bench.race(
            {
                "with": partial(bench.denoise_file, source, **options),
                "without": partial(unsynced, **options),
                "flush": os.sync,  # or the next run would pay for this one's writes
            }
        )
        synced, plain = raced["with"][0], raced["without"][0]
        figures = f"{synced:.2f}", f"{plain:.2f}", f"{synced / plain - 1:+.0%}"
        rows.append([f"{chunks} x {chunks}", *figures])
    return table(["output chunks", "s", "s without syncing", "cost"], rows)
