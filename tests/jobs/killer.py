"""Run a job again and again, each time in a process that gets SIGKILL at a later step.

Usage: killer.py FOLDER STRIDE TARGET OPTIONS. FOLDER holds in.zarr, and perhaps an old TARGET.
Each run works in its own FOLDER/killed-N, and dies at its Nth change to the disk.
"""

import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import mgtiles

CHANGES = {"os.rename", "os.link", "os.remove", "os.rmdir", "shutil.rmtree"}


def die_at(fatal):
    count = itertools.count(1)

    def hook(event, _):
        if event in CHANGES and next(count) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def main(folder, stride, name, options):
    def run(place):
        place.mkdir()
        if (folder / name).exists():
            (shutil.copytree if (folder / name).is_dir() else shutil.copy)(
                folder / name, place / name
            )
        return lambda: mgtiles.denoise_file(folder / "in.zarr", place / name, workers=1, **options)

    run(folder / "undisturbed")()  # it also loads the kernels, once for all the forks
    for fatal in itertools.count(1, stride):
        job = run(folder / f"killed-{fatal}")
        pid = os.fork()
        if pid == 0:
            die_at(fatal)
            job()
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        if status != -signal.SIGKILL:
            return status
    return None


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3], json.loads(sys.argv[4])))
