"""Finding, joining or starting the workers of a job."""

from __future__ import annotations

import importlib.util
import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mgtiles.extras import install_hint

logger = logging.getLogger("mgtiles")

LOOPBACK = "127.0.0.1"


@contextmanager
def join_cluster(scheduler: str) -> Iterator[Any]:
    """A client of the scheduler at an address, or named in a file. TLS follows Dask's config."""
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    class Joining(Client):
        def start(self, **options: Any) -> None:
            try:
                super().start(**options)
            except Exception:
                self.status = "closed"  # or its destructor would wait a minute to close it
                raise

    is_file = Path(scheduler).is_file() or ":" not in scheduler
    if is_file and not Path(scheduler).is_file():
        raise FileNotFoundError(
            f"there is no scheduler file {scheduler}: give its path, or an address "
            "such as tcp://host:8786"
        )
    with silence_logging_cmgr(logging.CRITICAL):  # Dask would log tracebacks of what we report
        try:
            where = {"scheduler_file" if is_file else "address": scheduler}
            client = Joining(**where, set_as_default=False)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            raise ConnectionError(f"cannot reach the scheduler {scheduler}: {error}") from error
        with client:
            yield client


def has_gpu_launcher(device: str) -> bool:
    return device == "cuda" and importlib.util.find_spec("dask_cuda") is not None


@contextmanager
def start_cluster(workers: int | None, device: str) -> Iterator[Any]:
    """A client of single-threaded worker processes that listen on loopback only."""
    import dask
    from distributed import Client

    quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.limit": "1h"}
    with dask.config.set(quiet):
        with warnings.catch_warnings(), _children_ignore_ctrl_c():
            warnings.filterwarnings("ignore", "Port 8787 is already in use")
            cluster = _local_cluster(workers, device)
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


def _local_cluster(workers: int | None, device: str) -> Any:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    options = {
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:8787",
        "worker_dashboard_address": f"{LOOPBACK}:0",
        "threads_per_worker": 1,
        "silence_logs": logging.CRITICAL,
    }
    if has_gpu_launcher(device):
        from dask_cuda import LocalCUDACluster

        return LocalCUDACluster(n_workers=workers, **options)
    # Without dask-cuda, every worker would take the same GPU.
    return LocalCluster(n_workers=workers or (1 if device == "cuda" else CPU_COUNT), **options)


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
        nanny.status = type(nanny.status).closing_gracefully
        if nanny.process is not None and nanny.process.process is not None:
            cluster.sync(nanny.process.process.kill)
    cluster.close()
