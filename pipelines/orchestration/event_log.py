"""Dagster's event log in one SQLite file, through one engine.

Dagster's own SQLite storages build an engine, and so compile their SQL again, for every event, and the
default one creates a database for every run. That makes recording three to four times dearer.
This is the only module that uses a Dagster class from outside the top-level package.
"""

import sqlite3
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage, SqlPollingEventWatcher

_BUSY_SECONDS = 120


class EventLog(ConsolidatedSqliteEventLogStorage):
    """Named in the `dagster.yaml` that Driftline writes."""

    @cached_property
    def _engine(self) -> sqlalchemy.Engine:
        url = sqlalchemy.URL.create("sqlite", database=self.get_db_path())
        engine = sqlalchemy.create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=-1)
        sqlalchemy.event.listen(engine, "connect", _sync_at_checkpoints_only)
        return engine

    @cached_property
    def _watcher(self) -> SqlPollingEventWatcher:
        # The parent class watches the database file, which stays untouched while a connection is open.
        return SqlPollingEventWatcher(self)

    def run_connection(self, run_id: str | None) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._engine.begin()

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._engine.begin()

    def has_table(self, table_name: str) -> bool:
        return sqlalchemy.inspect(self._engine).has_table(table_name)

    def watch(self, run_id: str, cursor: str | None, callback: Any) -> None:
        self._watcher.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: Any) -> None:
        self._watcher.unwatch_run(run_id, handler)

    def dispose(self) -> None:
        self._watcher.close()
        self._engine.dispose()


def _sync_at_checkpoints_only(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA synchronous = NORMAL")
