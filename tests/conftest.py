import distributed
import hypothesis
import pytest
from support import LOOPBACK

import sweep

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """One real worker process, shared by the tests that do not kill any."""
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(client, tmp_path):
    """Run a study, given as keys, on the test's store, and load the result."""

    def run(out="store.zarr", **keys):
        return sweep.run(sweep.Study(**keys), tmp_path / out, client).load()

    return run


@pytest.fixture(scope="session")
def quick_store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("quick") / "quick.zarr"
    sweep.run("quick", path, client)
    return path
