"""Runs beside analysts' open sessions, and beside each other."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

from tests.pipelines.orchestration.forks import Fork
from tests.pipelines.sites import assert_same

SESSION = """
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "read-only")
for statement in sys.stdin:
    print(connection.execute(statement).fetchall(), flush=True)
"""

# Two tables that a half-done publication would leave out of step.
COUNTS = "SELECT (SELECT count(*) FROM estimates), (SELECT sum(readings) FROM data_quality)"


@contextmanager
def session(site, mode, **options):
    command = [sys.executable, "-c", SESSION, site.out / "drift.duckdb", mode]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options
    ) as process:

        def ask(statement):
            print(statement, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        yield ask
        process.kill()  # as sessions end: leaving any write-ahead log behind


def counts(days):
    return [(days * 24 * 8, days * 24 * 4)]


def test_open_sessions_neither_block_runs_nor_see_or_spoil_them(published):
    with session(published, "read-only") as reader:
        assert reader(COUNTS) == str(counts(70))
        published.export(70, 1)
        published.run()
        (published.out / "drift.duckdb").chmod(0o644)  # as its owner may, and root need not
        with session(published, "read-write") as writer:
            assert writer("DELETE FROM estimates WHERE unit = 'a'") == str([(71 * 24 * 4,)])
            for day in (71, 72, 73):
                published.export(day, 1)
                published.run()
        assert reader(COUNTS) == str(counts(70))
    assert len(list((published.out / "generations").iterdir())) == 3
    published.assert_clean()


def test_a_duckdb_1_4_client_reads_every_table_and_view(published):
    client = Path(sys.prefix) / "duckdb-1.4"
    if not client.is_dir():
        pytest.skip(f'no old client: pip install --target {client} "duckdb==1.4.*"')
    names = published.query("SHOW TABLES")["name"]
    with session(published, "read-only", env=os.environ | {"PYTHONPATH": str(client)}) as ask:
        assert ask("SELECT version()").startswith("[('v1.4.")
        for name in names:
            rows = len(published.query(f"FROM {name}"))
            assert ask(f"SELECT count(hash(t)) FROM {name} AS t") == str([(rows,)])


def test_two_runs_at_once_are_safe_and_no_reader_sees_part_of_either(published):
    published.export(70)
    runs = [Fork(published), Fork(published)]
    seen = set()
    while any(run.is_running() for run in runs):
        with duckdb.connect(published.out / "drift.duckdb", read_only=True) as connection:
            seen.update(connection.sql(COUNTS).fetchall())
        time.sleep(0.25)
    texts = [run.outcome().expect(0).out for run in runs]
    assert sorted("nothing recomputed" in text for text in texts) == [False, True]
    assert seen == {*counts(70), *counts(80)}
    assert_same(published.tables(), published.rebuilt())
