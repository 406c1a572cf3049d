import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # S3 clients must ask no host for credentials

# No shrinking: with real solves it takes minutes, and the seeded example is small enough.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

# CI installs every tool that a test needs. It cannot install a GPU, or other people's files.
BEYOND_CI = ("no real GPU", "there is only one GPU", "MGTILES_SAMPLES does not name")


def _fail_a_skip_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if not reason.startswith(BEYOND_CI):
            report.outcome, report.longrepr = "failed", f"CI may not skip this: {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.fixture(scope="session")
def samples():
    """Files written by other people's software, which are not part of the project."""
    folder = os.environ.get("MGTILES_SAMPLES")
    if not folder:
        pytest.skip("MGTILES_SAMPLES does not name the folder of sample files")
    return Path(folder)


@pytest.fixture(scope="session")
def _cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, worker_dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(_cluster):
    """Two worker processes. It is not the active client, so other tests stay on threads."""
    _cluster.wait_for_workers(2, timeout=60)
    return _cluster
