import os
import tempfile
from functools import cache

import pytest

from driftline.pipelines.readings.storage import visits
from tests.pipelines.orchestration.services import LOCAL
from tests.pipelines.sites import Site
from tests.pipelines.storage.looking import execute
from tests.pipelines.storage.servers import S3, SECRET, Postgres


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch, files_are_at_rest):
    monkeypatch.setattr(visits, "PAUSES", (0, 0))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "site", units=("a",), days=20)


@cache
def _service_models(path):
    """Each new client would spend most of its time on loading them again."""
    from botocore.loaders import create_loader

    return create_loader(path)


@pytest.fixture
def s3(monkeypatch):
    """No client looks for credentials or a region, or knows another endpoint."""
    for name in [name for name in os.environ if name.upper().startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", LOCAL)
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    monkeypatch.setattr("botocore.session.create_loader", _service_models)
    server = S3()
    monkeypatch.setenv("S3_URL", f"http://{LOCAL}:{server.port}")
    monkeypatch.setenv("S3_SECRET", SECRET)
    yield server
    server.stop()


@pytest.fixture(scope="package")
def postgres_server():
    # Another user cannot enter pytest's folders.
    with tempfile.TemporaryDirectory(prefix="driftline-postgres-") as folder:
        server = Postgres(folder)
        try:
            yield server
        finally:
            server.stop()


@pytest.fixture
def postgres(postgres_server, monkeypatch):
    """Running, and empty."""
    postgres_server.start()
    execute(postgres_server.url, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    monkeypatch.setenv("HISTORIAN_URL", postgres_server.url)
    return postgres_server
