"""Changes to the tables of a draft generation."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import duckdb
import polars as pl

import sql
from pipelines.publishing.generations import FORMAT_VERSION
from pipelines.publishing.limits import Series, crossings
from pipelines.publishing.parts import DamagedPart, Part
from pipelines.publishing.reading import bound_memory

Connection = duckdb.DuckDBPyConnection

_SETTINGS: dict[str, Any] = {
    # A file in the default format of DuckDB 2 does not open in 1.4 or 1.5 clients.
    "storage_compatibility_version": "v1.4.0",
    "autoinstall_known_extensions": False,
    # Labels repeat and end up in dictionaries; trying these on them costs a sixth of a build.
    "disabled_compression_methods": "fsst,zstd",
}
_FILES_AT_ONCE = 500


class Key(NamedTuple):
    """Identifies a part's rows within its unit."""

    stage: str
    model: str | None
    start: float | None
    end: float | None
    fingerprint: str

    @classmethod
    def of(cls, part: Part) -> "Key":
        return cls(part.stage, part.model, part.start, part.end, part.fingerprint)


@dataclass(frozen=True)
class Target:
    """A table that parts fill, and the expressions that tell which part a row came from."""

    table: str
    stage: str
    time: str | None = None


_TARGETS = {
    "estimates": Target("estimates", "t.kind", "t.ts"),
    "outputs": Target("outputs", "t.kind", "t.ts"),
    "diagnostics": Target("diagnostics", "t.kind", "t.ts"),
    "fit_quality": Target("fit_quality", "t.kind", "t.day"),
    "days": Target("internal.days", "t.kind", "t.day"),
    "settings": Target("internal.settings", "'filter'", "t.part_ts"),
    "jumps": Target("internal.jumps", "'smoother'", "t.part_ts"),
    "parameters": Target("parameters", "'outlook'"),
    "forecasts": Target("forecasts", "'outlook'"),
    "data_quality": Target("data_quality", "'quality'"),
}


@contextmanager
def open_draft(path: Path, units: int) -> Iterator[Connection]:
    """A connection to a new or copied database, with all tables and views in place."""
    with duckdb.connect(path, config=_SETTINGS) as connection:
        bound_memory(connection, units)
        connection.execute("SET enable_progress_bar = false; BEGIN; CREATE SCHEMA IF NOT EXISTS internal")
        for definition in sql.definitions():
            connection.execute(definition.script())
        connection.execute("COMMIT")
        yield connection
        # Closing checkpoints too, but would keep quiet about a full disk.
        connection.execute("CHECKPOINT")


def forget(connection: Connection, parts: Sequence[tuple[str, Key]], zones: Mapping[str, str]) -> None:
    """Delete the rows of these parts; `zones` gives the time zone in which each unit's days were cut."""
    if not parts:
        return
    rows = []
    for unit, key in parts:
        zone = ZoneInfo(zones[unit])
        start, end = (datetime.fromtimestamp(time or 0, UTC) for time in (key.start, key.end))
        days = (start.astimezone(zone).date(), end.astimezone(zone).date())
        rows.append((unit, key.model or "", key.stage, start, end, *days))
    names = ["unit", "model", "stage", "start_ts", "end_ts", "start_day", "end_day"]
    obsolete = pl.DataFrame(rows, schema=names, orient="row")
    _temporary(connection, "obsolete", obsolete)
    partitions = obsolete.filter(pl.col("stage").is_in(["filter", "smoother"]))

    for target in _TARGETS.values():
        if target.time is None:
            model = "''" if target.table == "data_quality" else "t.model"
            connection.execute(sql.read("publish/forget_whole").format(model=model, **vars(target)))
        elif not partitions.is_empty():
            by = "day" if target.time == "t.day" else "ts"
            statement = sql.read("publish/forget_partitions").format(by=by, **vars(target))
            connection.execute(statement, {"earliest": partitions[f"start_{by}"].min()})


def load(connection: Connection, parts: Sequence[tuple[str, Part]]) -> None:
    """Insert the rows of these parts."""
    files = defaultdict(list)
    for unit, part in parts:
        for name, path in part.files.items():
            files[name].append((unit, part, path))
    for name, entries in files.items():
        for first in range(0, len(entries), _FILES_AT_ONCE):
            batch = entries[first : first + _FILES_AT_ONCE]
            try:
                connection.execute(
                    sql.read("publish/load").format(table=_TARGETS[name].table),
                    {"files": [_unglobbed(path) for _, _, path in batch]},
                )
            except duckdb.Error:
                _name_damaged_file(batch)
                raise


def derive(connection: Connection, units: Sequence[str]) -> None:
    """Rewrite `tuning` and `events` for these units."""
    _temporary(connection, "changed", pl.DataFrame({"unit": units}, schema={"unit": pl.String}))
    connection.execute(sql.read("publish/derive"))

    def series(method: str, **names: str) -> Series:
        query = connection.execute(sql.read("publish/trusted_series"), {"method": method, **names})
        return Series(**query.fetchnumpy())

    rows = []
    limited = connection.execute(sql.read("publish/limited_series")).fetchall()
    for unit, model, parameter, drift_method, filter_method, limit, side, horizon in limited:
        names = {"unit": unit, "model": model, "parameter": parameter}
        filtered = series(filter_method, **names) if filter_method else None
        for crossing in crossings(series(drift_method, **names), filtered, limit, side, horizon * 1e6):
            rows.append({**names, **vars(crossing)})
    if rows:
        _temporary(connection, "crossings", pl.DataFrame(rows))
        connection.execute(sql.read("publish/crossings"))


def describe(connection: Connection, runs: Mapping[str, Mapping[str, str | None]], timezone: str) -> None:
    """Rewrite `runs` and `publication`."""
    names = ["unit", "error", "warnings", "updated_at", "version", "plant_fingerprint"]
    rows = [{"unit": unit, **facts} for unit, facts in runs.items()]
    _temporary(connection, "facts", pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String)))
    connection.execute("DELETE FROM runs; DELETE FROM publication")
    connection.execute(sql.read("publish/runs"))
    connection.execute("INSERT INTO publication VALUES (?, ?)", [FORMAT_VERSION, timezone])


def _temporary(connection: Connection, name: str, frame: pl.DataFrame) -> None:
    connection.register(name, frame.to_arrow())


def _unglobbed(path: Path) -> str:
    """DuckDB takes every path for a pattern."""
    return "".join(
        f"[{character}]" if character in "*?[" else character for character in str(path.absolute())
    )


def _name_damaged_file(batch: Sequence[tuple[str, Part, Path]]) -> None:
    with duckdb.connect() as connection:
        for unit, part, path in batch:
            try:
                connection.execute("SELECT max(COLUMNS(*))::VARCHAR FROM read_parquet(?)", [_unglobbed(path)])
            except duckdb.Error as error:
                raise DamagedPart(unit, part, path) from error
