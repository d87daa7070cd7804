import pytest

from driftline.pipelines.cache import ingest


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that have been parsed."""
    names, parse = [], ingest._parse
    monkeypatch.setattr(
        ingest, "_parse", lambda request, *rest: names.append(request.file.name) or parse(request, *rest)
    )
    return names
