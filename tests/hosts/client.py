"""The program on the client's host. It takes calls, and answers them, as lines of JSON."""

import hashlib
import json
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import s3fs
import zarr
from distributed import Client

import mgtiles
from benchmarks import mosaic
from tests.processes import wait_until


class Session:
    def __init__(self, scheduler, store, workers):
        self.options = {"endpoint_url": store}
        self.store = s3fs.S3FileSystem(use_listings_cache=False, **self.options)
        self.client = Client(scheduler, timeout=120)
        wait_until(self._make_bucket)
        self.client.wait_for_workers(int(workers), timeout=120)

    def _make_bucket(self):
        try:
            self.store.makedirs("images", exist_ok=True)
            self.store.pipe_file("images/ready", b"yes")
        except Exception:  # botocore has many for a server that is still starting
            time.sleep(0.5)
            return False
        return True

    def _array(self, name):
        return zarr.open_array(f"s3://images/{name}", mode="r", storage_options=self.options)

    def upload(self, name, side, chunk):
        layout = {"chunks": (chunk, chunk), "storage_options": self.options}
        zarr.create_array(f"s3://images/{name}", data=mosaic.in_memory(side), **layout)

    def denoise(self, source, target, options):
        """Run a job, and return the seconds that each of its stages took."""
        ends = {}

        def progress(event):
            now = time.perf_counter()
            ends.setdefault(event.stage, [now, now])[1] = now

        places = f"s3://images/{source}", f"s3://images/{target}"
        options = {"client": self.client, "storage_options": self.options, **options}
        mgtiles.denoise_file(*places, progress=progress, **options)
        return {stage: last - first for stage, (first, last) in ends.items()}

    def start(self, source, target, options):
        """Begin a job, and go on taking calls. After its round it waits for `finish`."""
        self._round_ended, self._may_publish = threading.Event(), threading.Event()

        def pause(_):
            self._round_ended.set()
            self._may_publish.wait()

        options = {"callback": pause, **options}
        self._job = ThreadPoolExecutor(1).submit(self.denoise, source, target, options)

    def finish(self):
        self._may_publish.set()
        self._job.result()

    def round_has_ended(self):
        self._raise_if_failed()
        return self._round_ended.is_set()

    def finished_batches(self):
        """How many batches of tiles have been denoised.

        The job's progress would not do: it counts in order, so it stands still behind a lost tile.
        """
        self._raise_if_failed()
        keys = (task["key"] for task in self.client.get_task_stream())
        return len({key[1] for key in keys if key[0].startswith("denoise")})

    def _raise_if_failed(self):
        if self._job.done():
            self._job.result()

    def busy_hosts(self):
        """The addresses of the workers that have tasks, as far as the scheduler knows."""
        workers = self.client.processing()
        return [urlsplit(address).hostname for address, tasks in workers.items() if tasks]

    def digest(self, name):
        return hashlib.sha256(self._array(name)[...]).hexdigest()

    def psnr(self, name):
        array = self._array(name)
        return mosaic.psnr(array, array.shape[0])

    def listing(self):
        """The names in the bucket that hold files: the server drops empty folders at leisure."""
        return sorted({path.split("/")[1] for path in self.store.find("images")})

    def finished_since(self, moment):
        """How many tasks each worker has finished since then."""
        names = self.client.run(lambda dask_worker: dask_worker.name)
        tasks = self.client.get_task_stream(start=moment)
        return Counter(names.get(task["worker"]) for task in tasks)


if __name__ == "__main__":
    session = Session(*sys.argv[1:])
    session.client.get_task_stream()  # which starts the scheduler's record of tasks
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(session, method)(*arguments)), flush=True)
