"""Count the cores and the memory that this process may use, in a container or a batch job too.

Dask's own counts miss a limit that is set on a group above the process's, or for memory on any
group but the top one. That is where SLURM and systemd set theirs.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Return the cores that the process may run on, or fewer if its CPU quota is less."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for folder in _groups("cpu"):
        words = _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and words[0].isdigit():  # no quota is "max", or -1
            counts.append(math.ceil(int(words[0]) / int(words[1])))
    return min(filter(None, counts), default=1)


def total_memory() -> int:
    """Return the bytes that this process and its children may hold together."""
    return min([psutil.virtual_memory().total, *(limit for _, limit in _memory_limits())])


def available_memory() -> int:
    """Return the bytes that can still be taken. The file cache counts as free."""
    machine = psutil.virtual_memory()
    room = [machine.available]
    for folder, limit in _memory_limits():
        if limit < machine.total:
            words = _words(folder, "memory.stat")
            held = dict(zip(words[::2], words[1::2], strict=False))
            room.append(limit - int(held.get("anon") or held.get("total_rss") or 0))
    return max(min(room), 0)


def _memory_limits() -> Iterator[tuple[Path, int]]:
    for folder in _groups("memory"):
        words = _words(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
        if limits := [int(word) for word in words if word.isdigit()]:
            yield folder, min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of those above it, in version 1 or 2."""
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    yield CGROUP_ROOT / (controller if controllers else "") / folder


def _words(folder: Path, *names: str) -> list[str]:
    words = []
    for name in names:
        with suppress(OSError):
            words += (folder / name).read_text().split()
    return words
