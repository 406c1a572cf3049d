"""A Dask cluster and a real S3 server, each on a host of its own, with no folder in common."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.hosts.network import missing_for_a_network, network

ROOT = Path(__file__).parents[2]
KEY, SECRET = "MADEUPKEYID", "made-up-secret"


def missing_for_a_cluster():
    """What this machine lacks, if anything."""
    if not shutil.which("weed"):
        return "weed is not on the PATH: install conda-forge's seaweedfs"
    return missing_for_a_network()


class Cluster:
    """The client and the workers are near each other, and far from the store and the scheduler."""

    def __init__(self, folder, workers, stack):
        self.workers = [f"worker-{number}" for number in range(workers)]
        sides = ["store", "scheduler"], ["client", *self.workers]
        self.network = hosts = stack.enter_context(network(folder, *sides))
        self._store = stack.enter_context(ExitStack())
        self._environment = {
            **{name: value for name, value in os.environ.items() if "proxy" not in name.lower()},
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            # A worker gives up after 30 s of a cut, and here it has to come back.
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "600s",
            "PYTHONPATH": str(ROOT),
            "TMPDIR": str(folder),
        }
        self.start_store()
        scheduler = f"tcp://{hosts.address('scheduler')}:8786"

        def start(host, *arguments, **options):
            command = [sys.executable, "-m", *arguments]
            return stack.enter_context(hosts.start(host, command, env=self._environment, **options))

        def start_dask(host, *arguments):
            own = hosts.address(host)
            listening = "--host", own, "--no-dashboard", "--dashboard-address", f"{own}:0"
            start(host, "dask", *arguments, *listening)

        start_dask("scheduler", "scheduler")
        for name in self.workers:
            start_dask(name, "worker", scheduler, "--name", name, "--nthreads", 1, "--no-nanny")
        store, pipes = f"http://{hosts.address('store')}:8333", subprocess.PIPE
        self._client = start(
            "client", "tests.hosts.client", scheduler, store, workers, stdin=pipes, stdout=pipes
        )

    def start_store(self):
        data, address = self.network.folder / "store", self.network.address("store")
        data.mkdir(exist_ok=True)
        options = {
            "dir": data,
            "ip": address,
            "ip.bind": address,
            "master.peers": "none",
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 1024,
            "volume.max": 32,
            "volume.minFreeSpace": 0,
            "s3.port.iceberg": 0,
            "s3.localSocket": "s3.sock",
            "filer.localSocket": "filer.sock",
        }
        flags = [f"-{name}={value}" for name, value in options.items()]
        command = ["weed", "server", "-s3", *flags]
        options = {"env": self._environment, "cwd": data, "sees_folder": True}
        self._store.enter_context(self.network.start("store", command, **options))

    def kill_store(self):
        self._store.close()

    def ask(self, function, *arguments):
        """Call a method of tests.hosts.client.Session, and return its result."""
        print(json.dumps([function, *arguments]), file=self._client.stdin, flush=True)
        answer = self._client.stdout.readline()
        assert answer, (self.network.folder / "client.log").read_text()
        return json.loads(answer)


@contextmanager
def cluster(folder, workers):
    with ExitStack() as stack:
        yield Cluster(folder, workers, stack)
