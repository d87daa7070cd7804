"""The same logs give the same tables from every kind of storage: at first, after an outage and a late row."""

import shutil
from urllib.parse import quote

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

from driftline.pipelines.readings.storage import historians, rows
from tests.pipelines.sites import Site, assert_same, without_history
from tests.pipelines.storage.looking import (
    assert_nowhere,
    create_history,
    insert,
    parquet,
    point,
    rows_of,
)
from tests.pipelines.storage.servers import BUCKET, OPTIONS, SECRET


class Logs:
    """Readings of which one comes late, and the tables that files give without and with it."""

    def __init__(self, folder):
        site = Site(folder, units=("a",), days=22)
        everything = rows_of(site).sort("ts", "tag")
        self.late, self.early = everything[101], pl.concat([everything[:101], everything[102:]])
        shutil.rmtree(site.logs)
        site.logs.mkdir()
        self.early.write_parquet(site.logs / "early.parquet")
        site.run()
        self.before = site.tables()
        self.late.write_parquet(site.logs / "late.parquet")
        site.run()
        self.after = site.tables()
        assert not self.before["estimates"].equals(self.after["estimates"])


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    with without_history():
        return Logs(tmp_path_factory.mktemp("files"))


def assert_outage(site, expected):
    outcome = site.run(status=1)
    assert_same(site.tables(), expected)
    assert site.query("SELECT stale FROM runs").item()
    assert "sources.logs" in outcome.err
    for secret in (SECRET, quote(SECRET, safe="")):
        assert_nowhere(secret, site.out, outcome.text, site.query("SELECT error FROM runs").item())


def assert_recovered(site, expected):
    site.run()
    assert_same(site.tables(), expected)
    assert not site.query("SELECT stale FROM runs").item()


@pytest.mark.parametrize("step", [25, pytest.param(1, marks=pytest.mark.cluster)])
def test_over_a_thousand_objects_in_s3(site, logs, s3, step):
    """One in `step` is a log. They lie on both pages of the listing."""
    for number in range(len(logs.early)):
        if number % step:
            s3.put(f"site/{number // 100:02}/{number}.json", b"{}")
        else:
            s3.put(f"site/{number // 100:02}/{number}.parquet", parquet(logs.early[number : number + step]))
    point(site, f'path = "s3://{BUCKET}/site/**/*.parquet"', OPTIONS, 'unit = "unit"')
    site.run()
    assert_same(site.tables(), logs.before)
    assert any("continuation-token" in query for _, _, query in s3.requests)
    assert len(s3.fetched()) == len(logs.early[::step]) and len(logs.early) > 1000

    # Two objects are merged into one, which the server stops in the middle of.
    s3.put("site/late.parquet", parquet(logs.late))
    s3.put("site/merged.parquet", parquet(logs.early[: 2 * step]))
    s3.delete("site/00/0.parquet")
    s3.delete(f"site/00/{step}.parquet")
    s3.fault = lambda method, path, query: "stop" if method == "GET" and "merged" in path else None
    assert_outage(site, logs.before)

    s3.fault = lambda *request: None
    s3.start()
    s3.fetched()
    assert_recovered(site, logs.after)
    assert s3.fetched() == ["site/merged.parquet"]


@without_history()
def test_a_delta_table_after_an_overwrite_and_a_compaction(site, logs, s3):
    table = site.folder / "lake"
    write_deltalake(table, logs.early.with_columns(pl.col("value") + 1), partition_by="unit")
    write_deltalake(table, logs.early[:500], mode="overwrite")
    write_deltalake(table, logs.early[500:], mode="append")
    point(site, 'path = "lake"')
    site.run()
    assert_same(site.tables(), logs.before)

    write_deltalake(table, logs.late, mode="append")
    assert DeltaTable(table).optimize.compact()["numFilesRemoved"] == 3
    s3.upload(table, "lake")
    point(site, f'path = "s3://{BUCKET}/lake"', OPTIONS)
    s3.fault = lambda method, path, query: "stop" if method == "GET" and path.endswith(".parquet") else None
    assert_outage(site, logs.before)

    s3.fault = lambda *request: None
    s3.start()
    assert_recovered(site, logs.after)


def stop_in_mid_read(monkeypatch, stop):
    """After the first batch of a day's rows."""
    frame_of = rows.frame_of

    def interrupted(batches):
        for batch in batches:
            yield batch
            if len(batch) == historians._BATCH_ROWS:
                stop()

    monkeypatch.setattr(historians, "_BATCH_ROWS", 7)
    monkeypatch.setattr(rows, "frame_of", lambda names, batches: frame_of(names, interrupted(batches)))


@without_history()
def test_sqlite(site, logs, monkeypatch):
    database = site.folder / "history.db"
    create_history(f"sqlite:///{database}", logs.early)
    point(site, 'connection = "sqlite:///history.db"', 'table = "history"')
    site.run()
    assert_same(site.tables(), logs.before)

    insert(f"sqlite:///{database}", logs.late)
    whole = database.read_bytes()
    with monkeypatch.context() as patch:
        stop_in_mid_read(patch, lambda: database.write_bytes(b""))
        assert_outage(site, logs.before)

    database.write_bytes(whole)
    assert_recovered(site, logs.after)


@pytest.mark.cluster
def test_postgresql(site, logs, postgres, monkeypatch):
    create_history(postgres.url, logs.early)
    point(site, 'connection = "env:HISTORIAN_URL"', 'table = "public.history"')
    site.run()
    assert_same(site.tables(), logs.before)

    insert(postgres.url, logs.late)
    with monkeypatch.context() as patch:
        stop_in_mid_read(patch, postgres.stop)
        assert_outage(site, logs.before)
    assert_outage(site, logs.before)

    postgres.start()
    assert_recovered(site, logs.after)
