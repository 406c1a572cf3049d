"""A job on several hosts that share nothing but an S3 server, through faults of the network."""

import time

import pytest

from tests.hosts.cluster import cluster, missing_for_a_cluster
from tests.processes import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]
OPTIONS = {"tile": 128}


def test_latency_a_lost_worker_and_a_restarted_store_change_no_pixel(tmp_path):
    if missing := missing_for_a_cluster():
        pytest.skip(missing)
    with cluster(tmp_path, workers=3) as hosts:
        hosts.ask("upload", "in.zarr", 1024, 128)
        hosts.network.set_round_trip(30)
        hosts.ask("start", "in.zarr", "rough.zarr", OPTIONS)
        wait_until(lambda: hosts.ask("finished_batches") >= 4)
        hosts.network.cut("worker-0")
        wait_until(lambda: hosts.ask("finished_batches") >= 12)
        hosts.kill_store()
        time.sleep(3)
        assert hosts.ask("finished_batches") < 48  # of 64, so the others lost the store mid-way
        hosts.start_store()

        wait_until(lambda: hosts.ask("round_has_ended"), 200)
        assert hosts.network.address("worker-0") in hosts.ask("busy_hosts")
        # It comes back with tiles that others have done, and writes them before they are published.
        hosts.network.mend("worker-0")
        wait_until(lambda: not hosts.ask("busy_hosts"), 200)
        hosts.ask("finish")

        hosts.network.set_round_trip(0)
        calm_from = time.time()
        hosts.ask("denoise", "in.zarr", "calm.zarr", OPTIONS)
        assert set(hosts.ask("finished_since", calm_from)) >= set(hosts.workers)
        assert hosts.ask("digest", "rough.zarr") == hosts.ask("digest", "calm.zarr")
        assert hosts.ask("psnr", "rough.zarr") > hosts.ask("psnr", "in.zarr") + 5
        assert hosts.ask("listing") == ["calm.zarr", "in.zarr", "ready", "rough.zarr"]
