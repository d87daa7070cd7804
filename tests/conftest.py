import os
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import settings

from driftline.pipelines.runner.workers import tune_process

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
# As in a worker. The tests' processes already fill the cores, and idle threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
tune_process()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The daemon's test mostly waits, for minutes. Begun first, it does so while the others work."""
    items.sort(key=lambda item: item.name != "test_the_daemon_and_the_ui")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real plant data, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real plant data is not in ../shared/data")
    return folder


@pytest.fixture
def no_history(request):
    """For a whole module. A test in it that needs the history asks for `recorded`."""
    from tests.pipelines.sites import without_history

    with nullcontext() if "recorded" in request.fixturenames else without_history():
        yield


@pytest.fixture
def recorded():
    pass


@pytest.fixture(autouse=True)
def _no_work_done():
    """The rows of many small tests would add up to a long run, and have kernels compiled for their sizes."""
    if sizes := sys.modules.get("driftline.estimators.compiling.sizes"):
        sizes._work_done.clear()
