import pytest

from driftline.pipelines.cache import ingest
from driftline.pipelines.readings import files


@pytest.fixture
def files_are_at_rest(monkeypatch):
    """Trust the stamps of files just written, as a run does with older ones."""
    monkeypatch.setattr(files, "_CLOCK_STEP_NS", -(10**9))


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that have been parsed."""
    names, parse = [], ingest._parse
    monkeypatch.setattr(
        ingest, "_parse", lambda request, *rest: names.append(request.file.name) or parse(request, *rest)
    )
    return names
