"""A job on several hosts that share nothing but an S3 server, through faults of the network."""

import time

import pytest

from tests.hosts.cluster import cluster, missing_for_a_cluster

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]
OPTIONS = {"tile": 128}


def test_latency_a_lost_worker_and_a_restarted_store_change_no_pixel(tmp_path):
    if missing := missing_for_a_cluster():
        pytest.skip(missing)
    with cluster(tmp_path, workers=3) as hosts:
        hosts.ask("upload", "in.zarr", 1024, 128)
        hosts.network.set_round_trip(30)
        cut_at, mended_at = [], []

        def disturb(stage, done, tiles):
            if not stage.startswith("denoise") or not 0 < done < tiles or mended_at:
                return
            if not cut_at:
                hosts.network.cut("worker-0")
                cut_at.append(done)
            elif done >= cut_at[0] + 8:
                hosts.kill_store()
                time.sleep(3)
                hosts.start_store()
                hosts.network.mend("worker-0")
                mended_at.append(time.time())

        hosts.ask("denoise", "in.zarr", "rough.zarr", OPTIONS, on_progress=disturb)
        assert mended_at
        # The undisturbed run comes second, which leaves the lost worker time to do harm.
        hosts.network.set_round_trip(0)
        hosts.ask("denoise", "in.zarr", "calm.zarr", OPTIONS)
        assert set(hosts.ask("finished_since", mended_at[0])) >= set(hosts.workers)
        assert hosts.ask("digest", "rough.zarr") == hosts.ask("digest", "calm.zarr")
        assert hosts.ask("psnr", "rough.zarr") > hosts.ask("psnr", "in.zarr") + 5
        assert hosts.ask("listing") == ["calm.zarr", "in.zarr", "ready", "rough.zarr"]
