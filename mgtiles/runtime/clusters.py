"""Join a Dask cluster, or start one on this machine."""

from __future__ import annotations

import importlib.util
import json
import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from mgtiles.backends.cuda.discovery import missing_for_gpu
from mgtiles.errors import GpuError, InputError
from mgtiles.extras import install_hint
from mgtiles.formatting import counted
from mgtiles.runtime import limits

logger = logging.getLogger("mgtiles")

LOOPBACK = "127.0.0.1"
THREADS_PER_GPU = 4  # they decode and encode while the GPU works
LEAST_WORKER_BYTES = 1e9  # what the largest tiles that are chosen for you need
SCHEDULER_FILE_SECONDS = 1.0  # a scheduler may be writing its file just now


@contextmanager
def join_cluster(scheduler: str) -> Iterator[Any]:
    """Yield a client of the scheduler at an address or in a file. TLS follows Dask's config."""
    from distributed import Client

    class Joining(Client):
        def start(self, **options: Any) -> None:
            try:
                super().start(**options)
            except Exception:
                self.status = "closed"  # or its destructor would wait a minute to close it
                raise

    is_file = Path(scheduler).is_file() or ":" not in scheduler
    address = _address_in(Path(scheduler)) if is_file else scheduler
    with _dask_silenced():
        try:
            client = Joining(address, set_as_default=False)
        except (OSError, TypeError, ValueError, RuntimeError, ImportError) as error:
            raise ConnectionError(f"cannot reach the scheduler {scheduler}: {error}") from error
        with client:
            yield client


def _address_in(file: Path) -> str:
    if not file.is_file():
        raise FileNotFoundError(
            f"there is no scheduler file {file}: give its path, or an address "
            "such as tcp://host:8786"
        )
    deadline = time.monotonic() + SCHEDULER_FILE_SECONDS
    while time.monotonic() < deadline:
        with suppress(ValueError, KeyError, TypeError):
            address = json.loads(file.read_bytes())["address"]
            if address and isinstance(address, str):
                return address
        time.sleep(0.1)
    raise InputError(
        f"{file} is not a scheduler file, for it holds no JSON with an address: give the file "
        "that `dask scheduler --scheduler-file` wrote, or an address such as tcp://host:8786"
    )


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask would log tracebacks of what the job reports in one line."""
    levels = {handler: handler.level for handler in logging.getLogger("distributed").handlers}
    for handler in levels:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


def local_device(device: str) -> str:
    """Return "cpu" or "cuda": what `device` means on this machine. Raise if it lacks the GPU."""
    missing = "" if device == "cpu" else missing_for_gpu()
    if missing and device == "cuda":
        raise GpuError(f"device 'cuda' needs a GPU, but {missing}")
    return "cuda" if missing is None else "cpu"


def local_gpus() -> list[str]:
    """Return this process's GPUs, as CUDA_VISIBLE_DEVICES names them."""
    import cupy

    count = cupy.cuda.runtime.getDeviceCount()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return (
        [name.strip() for name in visible.split(",")[:count]]
        if visible
        else [*map(str, range(count))]
    )


@contextmanager
def start_cluster(workers: int | None, device: str) -> Iterator[Any]:
    """Yield a client of a process for each core, or for each GPU. They listen on loopback only."""
    import dask
    from distributed import Client

    gpus = local_gpus() if local_device(device) == "cuda" else []
    if gpus and workers and workers > len(gpus):
        logger.info("starting %s, one for each GPU", counted(len(gpus), "worker"))
    quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.limit": "1h"}
    with dask.config.set(quiet):
        with warnings.catch_warnings(), _children_ignore_ctrl_c():
            warnings.filterwarnings("ignore", "Port 8787 is already in use")
            cluster = _gpu_cluster(gpus[:workers]) if gpus else _cpu_cluster(workers)
        client = None
        try:
            client = Client(cluster, set_as_default=False)
            client.run(_show_notices)
            missing = importlib.util.find_spec("bokeh") is None
            hint = f" (to see it, {install_hint('dashboard')})" if missing else ""
            logger.info("dashboard: %s%s", cluster.dashboard_link, hint)
            yield client
        finally:
            _close(cluster, client)


def _cpu_cluster(workers: int | None) -> Any:
    fitting = max(int(limits.total_memory() // LEAST_WORKER_BYTES), 1)
    return _local_cluster([{}] * (workers or min(limits.usable_cores(), fitting)), threads=1)


def _gpu_cluster(gpus: list[str]) -> Any:
    return _local_cluster([{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus], THREADS_PER_GPU)


def _local_cluster(environments: list[dict[str, str]], threads: int) -> Any:
    from distributed import Nanny, Scheduler, SpecCluster

    scheduler = {
        "host": LOOPBACK,
        "port": 0,
        "dashboard": True,
        "dashboard_address": f"{LOOPBACK}:8787",
    }
    worker = {
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:0",
        "nthreads": threads,
        "memory_limit": limits.total_memory() // len(environments),
        "silence_logs": logging.CRITICAL,
    }
    return SpecCluster(
        {n: {"cls": Nanny, "options": worker | {"env": env}} for n, env in enumerate(environments)},
        {"cls": Scheduler, "options": scheduler},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. Workers inherit this mask, and leave it to us."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    _start_resource_tracker()  # a later start would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_resource_tracker() -> None:
    """Silently: it frees the locks of workers that we kill, and would warn of each."""
    from multiprocessing import resource_tracker

    sys.warnoptions.append("ignore")  # passed on to the interpreter that it starts
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _show_notices() -> None:
    """On a worker, whose stderr is the user's terminal."""
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)


def _close(cluster: Any, client: Any) -> None:
    if client is not None:
        client.close()
    # Dask can log a traceback of a cut connection after the cluster has stopped silencing it.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    # Workers hold nothing worth saving, and a polite close would wait for their tasks.
    for nanny in cluster.workers.values():
        nanny.close_gracefully()
        if nanny.pid is not None:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(nanny.pid).kill()
    cluster.close()
