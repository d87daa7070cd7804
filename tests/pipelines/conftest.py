import pytest

from driftline.pipelines.readings import files
from tests.pipelines.sites import Site


@pytest.fixture(autouse=True)
def no_dagster_home(monkeypatch):
    """Keep test runs out of a developer's own Dagster history."""
    monkeypatch.delenv("DAGSTER_HOME", raising=False)


@pytest.fixture
def files_are_at_rest(monkeypatch):
    """Trust the stamps of files just written, as a run does with older ones."""
    monkeypatch.setattr(files, "_CLOCK_STEP_NS", -(10**9))


@pytest.fixture
def site(tmp_path):
    """A small plant with its logs written and nothing run yet."""
    return Site(tmp_path / "site")
