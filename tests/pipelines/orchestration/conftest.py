import pytest

from tests.pipelines.sites import Site


@pytest.fixture(scope="package")
def _published_once(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("DAGSTER_HOME", raising=False)
        site = Site(tmp_path_factory.mktemp("published") / "site")
        site.run()
    return site


@pytest.fixture
def published(_published_once, tmp_path):
    """The default site after its first run. That it works as a copy shows that a plant can be moved."""
    return _published_once.copied_to(tmp_path / "site")
