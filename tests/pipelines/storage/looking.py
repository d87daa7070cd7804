"""Pointing a site at other storage, and seeing what it reads there."""

import io
import re

import polars as pl
import sqlalchemy as sa

from driftline.pipelines.cache.catalog import survey_sources
from driftline.pipelines.cache.logs import UnitLogs
from driftline.pipelines.config.loading import read_plant
from tests.pipelines.sites import driftline


def point(site, *keys):
    """Replace the keys of the site's source."""
    table = "\n".join(["[sources.logs]", *keys, "", "[models"])
    site.plant.write_text(re.sub(r"(?s)\[sources.logs].*?\[models", lambda _: table, site.plant.read_text()))


def look(site):
    """A survey, and the readings that it leaves in the catalog."""
    plant = read_plant(site.plant)
    survey = survey_sources(plant, site.units)["logs"]
    return survey, readings_of(plant, survey)


def readings_of(plant, survey):
    from driftline.pipelines.cache.readings import UnitReadings

    found = {}
    for unit in plant.units:
        readings = UnitReadings(plant, unit, UnitLogs.listed(plant, unit, {"logs": survey.listing}))
        for tag, stream in readings.cleaned([*readings.pieces(), *readings.untimed]).items():
            statuses = [stream.statuses[code] for code in stream.codes]
            found[unit, tag] = list(
                zip(stream.instants.tolist(), map(repr, stream.values), statuses, strict=True)
            )
    return found


def rows_of(site):
    return pl.read_parquet(sorted(site.logs.glob("*.parquet")))


def parquet(rows):
    rows.write_parquet(content := io.BytesIO())
    return content.getvalue()


def inspected(*arguments):
    return driftline("inspect", *arguments, "--readings").expect(0).out.splitlines()[1:]


def execute(url, statement, rows=None):
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        connection.execute(sa.text(statement), rows)


def insert(url, rows):
    if url.startswith("sqlite"):
        rows = rows.with_columns(pl.col("ts").dt.strftime("%Y-%m-%d %H:%M:%S"))
    execute(url, "INSERT INTO history VALUES (:ts, :unit, :tag, :value)", rows.to_dicts())


def create_history(url, rows):
    execute(url, "CREATE TABLE history (ts TIMESTAMPTZ, unit TEXT, tag TEXT, value DOUBLE PRECISION)")
    insert(url, rows)


def assert_nowhere(secret, folder, *texts):
    for text in texts:
        assert secret not in text
    for path in folder.rglob("*"):
        assert not path.is_file() or secret.encode() not in path.read_bytes(), path
