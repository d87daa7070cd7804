"""Changes to the tables of a draft generation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import duckdb
import numpy as np

from driftline import sql
from driftline.pipelines.publishing.arrow import records_to_arrow, to_arrow
from driftline.pipelines.publishing.generations import FORMAT_VERSION
from driftline.pipelines.publishing.limits import Series, crossings
from driftline.pipelines.publishing.loading import batches
from driftline.pipelines.publishing.migration import create_schema
from driftline.pipelines.publishing.parts import Part
from driftline.pipelines.publishing.reading import bound_memory
from driftline.pipelines.publishing.rows import Column, Rows, Texts

Connection = duckdb.DuckDBPyConnection

_SETTINGS: dict[str, Any] = {
    # A file in the default format of DuckDB 2 does not open in 1.4 or 1.5 clients.
    "storage_compatibility_version": "v1.4.0",
    "autoinstall_known_extensions": False,
    # Labels repeat and end up in dictionaries; trying these on them costs a sixth of a build.
    "disabled_compression_methods": "fsst,zstd",
    # A row group is compressed as soon as it is full, so the next one takes over its memory.
    "write_buffer_row_group_count": 1,
    # One checkpoint at the end: each earlier one would write the tables' last row groups again.
    "checkpoint_threshold": "1GB",
}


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
    "forecasts": Target("forecasts", "'outlook'"),  # whose rows they are in a database of format 1
    "forecast_now": Target("forecasts", "'forecast'"),
    "forecast_days": Target("internal.forecast_days", "'forecast'"),
    "forecast_fans": Target("internal.forecast_fans", "'forecast'"),
    "cycle_ends": Target("internal.cycle_ends", "'forecast'"),
    "data_quality": Target("data_quality", "'quality'"),
    "findings": Target("findings", "t.stage"),
}


@contextmanager
def open_draft(path: Path, units: int, *, has_schema: bool = False) -> Iterator[Connection]:
    """A connection to a new or copied database, with all tables and views in place."""
    with duckdb.connect(path, config=_SETTINGS) as connection:
        bound_memory(connection, units)
        connection.execute("SET enable_progress_bar = false")
        if not has_schema:
            create_schema(connection)
        yield connection
        # Closing checkpoints too, but would keep quiet about a full disk.
        connection.execute("CHECKPOINT")


def forget(connection: Connection, parts: Sequence[tuple[str, Key]], zones: Mapping[str, str]) -> None:
    """Delete the rows of these parts; `zones` gives the time zone in which each unit's days were cut."""
    if not parts:
        return
    obsolete: dict[str, Column] = {
        "unit": Texts.of(unit for unit, _ in parts),
        "model": Texts.of(key.model or "" for _, key in parts),
        "stage": Texts.of(key.stage for _, key in parts),
    }
    for edge in ("start", "end"):
        times = [(getattr(key, edge) or 0, ZoneInfo(zones[unit])) for unit, key in parts]
        days = [datetime.fromtimestamp(time, zone).date() for time, zone in times]
        obsolete[f"{edge}_day"] = np.array(days, dtype="datetime64[D]")
        obsolete[f"{edge}_ts"] = np.array([round(time * 1e6) for time, _ in times], dtype="datetime64[us]")
    _temporary(connection, "obsolete", obsolete)
    partitions = [(unit, key.start) for unit, key in parts if key.start is not None]
    starts = [datetime.fromtimestamp(start, ZoneInfo(zones[unit])) for unit, start in partitions]

    for target in _TARGETS.values():
        if target.time is None:
            model = "''" if target.table == "data_quality" else "t.model"
            connection.execute(sql.read("publish/forget_whole").format(model=model, **vars(target)))
        elif starts:
            by = "day" if target.time == "t.day" else "ts"
            statement = sql.read("publish/forget_partitions").format(by=by, **vars(target))
            earliest = min(start.date() if by == "day" else start.astimezone(UTC) for start in starts)
            connection.execute(statement, {"earliest": earliest})


def load(connection: Connection, parts: Sequence[tuple[str, Part]]) -> None:
    """Insert the rows of these parts."""
    for name, batch in batches(parts):
        connection.register("batch", batch)
        connection.execute(sql.read("publish/load").format(table=_TARGETS[name].table))
        connection.unregister("batch")


def derive(connection: Connection, units: Sequence[str]) -> None:
    """Rewrite `tuning` and `events` for these units."""
    _temporary(connection, "changed", {"unit": Texts.of(units)})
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
        connection.register("crossings", records_to_arrow(rows))
        connection.execute(sql.read("publish/crossings"))


def describe(connection: Connection, runs: Mapping[str, Mapping[str, str | None]], timezone: str) -> None:
    """Rewrite `runs` and `publication`."""
    names = ["error", "warnings", "updated_at", "version", "plant_fingerprint"]
    columns = {name: Texts.of(facts[name] for facts in runs.values()) for name in names}
    _temporary(connection, "facts", {"unit": Texts.of(runs), **columns})
    connection.execute("DELETE FROM runs; DELETE FROM publication")
    connection.execute(sql.read("publish/runs"))
    connection.execute("INSERT INTO publication VALUES (?, ?)", [FORMAT_VERSION, timezone])


def _temporary(connection: Connection, name: str, rows: Rows) -> None:
    connection.register(name, to_arrow([rows]))
