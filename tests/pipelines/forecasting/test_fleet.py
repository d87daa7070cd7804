"""Three filters, read daily: `old` fails, `young` clogs after it, and the tag of `mute` dies."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import driftline
from driftline.estimators.forecasting.forecaster import Forecaster
from tests.pipelines.sites import query

pytestmark = pytest.mark.usefixtures("no_history")

START = datetime(2024, 1, 1, tzinfo=UTC)
PLANT = """
[sources.logs]
path = "logs.parquet"
unit = "unit"

[models.filter]
equation = "dp = k * flow"
period = "1d"
methods = ["{method}"]
parameters = {{ k = {{ limit = {limit} }} }}

[fleets.filters]
units = ["old", "young", "mute"]
source = "logs"
models = ["filter"]
tags = {{ dp = "dp", flow = "flow" }}

[units.old]
failures = [2024-01-31]
"""
HISTORY = "SELECT * EXCLUDE (actual_at, cycle_until) FROM forecast_history ORDER BY unit, as_of"


def logs():
    rng, frames = np.random.default_rng(0), []
    for unit, first, days, life in (("old", 0, 31, 30), ("young", 25, 30, 34), ("mute", 0, 55, 90)):
        age, flow = np.arange(days), rng.uniform(1, 2, days)
        dp = (1 + 1.1 * (age / life) ** 2 + rng.normal(0, 0.005, days)) * flow
        times = [START + timedelta(days=first + day) for day in range(days)]
        frames.append(
            pl.DataFrame({"ts": times, "unit": unit, "dp": np.where(age < 45, dp, np.nan), "flow": flow})
        )
    return pl.concat(frames)


def run(folder, readings, method="kalman", limit='"learned"', **options):
    folder.mkdir(exist_ok=True)
    readings.write_parquet(folder / "logs.parquet")
    (folder / "plant.toml").write_text(PLANT.format(method=method, limit=limit))
    driftline.run(folder / "plant.toml", workers=1, **options)
    return folder / "out"


def until(day):
    return logs().filter(pl.col("ts") <= START + timedelta(days=day))


@pytest.fixture(scope="module", autouse=True)
def own_history():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("DAGSTER_HOME", raising=False)
        yield


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), logs())


@pytest.fixture
def made(monkeypatch):
    """The days for which a forecast is made in this process."""
    days, at = [], Forecaster.at
    monkeypatch.setattr(Forecaster, "at", lambda self, row, *more: days.append(row) or at(self, row, *more))
    return days


def test_a_sisters_failure_gives_the_limit_from_that_day_on(whole):
    young = query(whole, "FROM forecast_history WHERE unit = 'young' ORDER BY as_of")
    assert young["outlook"].to_list() == ["unknown"] * 5 + ["approaching"] * 25
    assert young["limit_value"][-1] == pytest.approx(2.1, abs=0.03)
    assert abs(young["expected_at"][-1] - START - timedelta(days=59)) < timedelta(days=1.5)
    ranking = query(
        whole,
        "SELECT unit, outlook, r.value = f.value FROM ranking r "
        "JOIN forecasts f USING (unit, outlook) ORDER BY urgency",
    )
    assert ranking.rows() == [
        ("old", "reached", True),
        ("young", "approaching", True),
        ("mute", "approaching", True),
    ]
    old = query(whole, "SELECT DISTINCT actual_at FROM forecast_history WHERE unit = 'old'")
    assert old.rows() == [(START + timedelta(days=30),)]


def test_a_dead_tag_is_a_finding_and_a_failed_unit_is_not(whole):
    found = query(whole, "SELECT unit, subject, severity, ongoing FROM findings WHERE kind = 'silent_tag'")
    assert found.rows() == [("mute", "dp", "warning", True)]
    assert "dp has had no usable reading for 10 days" in (whole / "report.html").read_text(encoding="utf-8")


def test_cut_logs_give_that_days_row_and_a_night_makes_only_the_new_days(whole, tmp_path, made):
    history, out = query(whole, HISTORY), run(tmp_path, until(52))
    last = history.filter(pl.col("as_of") <= START + timedelta(days=52)).group_by("unit").last().sort("unit")
    assert_frame_equal(query(out, "FROM forecasts ORDER BY unit"), last, check_exact=True)
    made.clear()
    run(tmp_path, logs(), units=["young"])
    assert made == [28, 29]
    assert_frame_equal(query(run(tmp_path, logs()), HISTORY), history, check_exact=True)
    made.clear()
    run(tmp_path, logs())
    assert made == []

    for file in out.glob("cache/units/*/forecasts/*/*"):
        file.write_bytes(b"torn")
    assert_frame_equal(query(run(tmp_path, logs()), HISTORY), history, check_exact=True)

    # A correction to the failed unit reaches its sisters' forecasts, and none of their filters.
    states = {file: file.stat().st_ino for file in out.glob("cache/units/young-*/objects/*")}
    run(tmp_path, logs().with_columns(dp=pl.col("dp") * (1 + 0.1 * (pl.col("unit") == "old"))))
    assert query(out, "SELECT limit_value FROM forecasts WHERE unit = 'young'").item() == pytest.approx(
        2.31, abs=0.03
    )
    assert {file: file.stat().st_ino for file in out.glob("cache/units/young-*/objects/*")} == states


def test_the_track_record_is_kept_also_where_only_a_smoother_is_published(tmp_path):
    out = run(tmp_path, logs(), "tikhonov", 1.6)
    assert query(out, "SELECT DISTINCT method FROM estimates").rows() == [("tikhonov",)]
    crossing = query(out, "SELECT ts FROM events WHERE unit = 'young' AND kind = 'limit'").item()
    assert abs(crossing - START - timedelta(days=25 + 34 * (0.6 / 1.1) ** 0.5)) < timedelta(days=3)
    past = query(out, "FROM forecast_history WHERE unit = 'young' AND expected_at IS NOT NULL").filter(
        pl.col("as_of") < crossing
    )
    skill = query(out, "FROM forecast_skill WHERE unit = 'young'").row(0, named=True)
    errors = (past["expected_at"] - crossing).abs() / (crossing - past["as_of"])
    assert (skill["forecasts"], skill["crossings"]) == (len(past), 1)
    assert skill["median_error"] == pytest.approx(errors.median())
    assert skill["covered"] > 0.8
    assert "Past forecasts" in (out / "report.html").read_text(encoding="utf-8")
