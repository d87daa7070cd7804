from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from driftline.estimators import engine
from driftline.pipelines.cache.catalog import survey_sources
from driftline.pipelines.cache.logs import UnitLogs
from driftline.pipelines.cache.unit import open_unit
from driftline.pipelines.config import load_plant
from tests.estimators.equations import histories as plain
from tests.pipelines.sites import START, Site, simulate

pytestmark = pytest.mark.usefixtures("no_history")


def test_the_partition_length_changes_no_filter_result(tmp_path):
    """With readings off the grid, a held tag, a gap and a clock change, so that every edge matters."""
    site = Site(tmp_path, units=("a",), days=0)
    rows = simulate(site.units, 70, 26).with_columns(pl.col("ts") - timedelta(minutes=25))
    stored = (pl.col("tag") == "Y") | (pl.col("ts").dt.hour() % 5 == 2)
    rows.filter(stored, ~pl.col("ts").dt.day().is_in([20, 21])).write_parquet(site.file(0))
    found = []
    for length in ("month", "week", "day"):
        site.configure(top=f'partition = "{length}"\ntimezone = "Europe/Oslo"', lookahead="1d")
        site.edit('x = "X"', 'x = { name = "X", fill = "linear", max_gap = "8h" }')
        site.run()
        tables = site.tables()
        found.append([tables["estimates"].filter(kind="filter"), tables["data_quality"], tables["tuning"]])
    assert len(found[0][0]) == 2 * 26 * 24
    for other in found[1:]:
        for frame, expected in zip(other, found[0], strict=True):
            assert_frame_equal(frame, expected, check_exact=True)


def test_the_partitioned_smoother_is_close_to_one_over_the_whole_record(tmp_path):
    site = Site(tmp_path, units=("a",), days=100, model="noise = 0.05\nrobust = false", lookahead="30d")
    site.edit("gain = { limit = 2.3 }, offset = {}", "gain = { drift = 0.02 }, offset = { drift = 0.01 }")
    site.run()
    published = site.query("FROM estimates WHERE kind = 'smoother' AND parameter = 'gain' ORDER BY ts")

    samples = simulate(site.units, 0, 100).pivot("tag", index="ts", values="value")
    times = samples["ts"].dt.epoch("s").to_numpy().astype(float)
    columns = {tag.lower(): samples[tag].to_numpy(writable=True) for tag in "XY"}
    spec = load_plant(site.plant).spec("a", "fouling")
    trace = engine.run_filters(spec, times, columns, None).trace
    everything = np.ones(len(times), dtype=bool)
    whole = engine.run_smoothers(spec, times, columns, None, [trace], everything, until=times[-1] + 1)
    expected = whole.trajectories["tikhonov"]
    assert (
        np.max(np.abs(published["value"].to_numpy() - expected.value[:, 0]) / expected.std_error[:, 0]) < 0.1
    )


def test_a_row_is_provisional_until_it_is_final(tmp_path):
    site = Site(tmp_path, units=("a",), days=37)
    final = "FROM estimates WHERE kind = 'smoother' AND NOT provisional ORDER BY ALL"
    site.run()
    assert site.query(final).is_empty()
    site.export(30, 8)  # the seventh of February completes January's lookahead
    site.run()
    january = site.query(final)
    assert len(january) == 2 * 31 * 24
    site.export(30, 20)
    assert "smoothed partition 2021-02-01" in site.run().out
    assert_frame_equal(site.query(final), january, check_exact=True)


def test_outages_and_stray_times_make_no_empty_work_and_every_reading_counts(tmp_path):
    site = Site(tmp_path, units=("a",), days=10)
    site.export(15, 5)
    site.export(400, 5)
    strays = [datetime(1970, 1, 1, tzinfo=UTC), datetime(2099, 1, 1, tzinfo=UTC), None]
    pl.DataFrame({"ts": strays, "unit": "a", "tag": "X", "value": 1.0}).write_parquet(site.file(999))
    outcome = site.run()
    assert "filtered 2 partitions" in outcome.out and "stray_time" in outcome.err
    days = site.query("SELECT DISTINCT ts::DATE AS day FROM drift ORDER BY day")["day"]
    assert [(day - START.date()).days for day in days] == [*range(20), *range(400, 405)]
    counts = dict(site.query("SELECT status, sum(readings)::INT FROM data_quality GROUP BY ALL").rows())
    assert counts == {"good": 20 * 48, "stray_time": 2, "unreadable_time": 1}


def test_publish_every_thins_the_rows_and_leaves_their_values(tmp_path):
    site = Site(tmp_path, units=("a",), days=40)
    site.run()
    expected = site.tables()["estimates"].filter(pl.col("ts").dt.hour() % 6 == 0)
    site.configure(model='publish_every = "6h"')
    site.run()
    assert_frame_equal(site.tables()["estimates"], expected, check_exact=True)


def test_partitions_may_be_asked_for_in_any_order(tmp_path):
    site = Site(tmp_path, units=("a",), days=100)
    plant = load_plant(site.plant)
    logs = UnitLogs.surveyed(plant, "a", survey_sources(plant, ["a"]))
    for position in (1, 3, 2, 0):
        with open_unit(plant, "a", logs) as work:
            work.attempt(lambda stages, position=position: stages.models["fouling"].smoothed(position))
    assert "filtered" not in site.run().out
    site.assert_clean()


@pytest.mark.parametrize(
    ("setting", "key"), [('period = "1ms"', "period"), ('period = "200ms"', "lookahead")]
)
def test_too_many_samples_are_refused_before_any_work(tmp_path, setting, key):
    site = Site(tmp_path, units=("a",), lookahead="60d")
    site.edit('period = "1h"', setting)
    assert f"models.fouling.{key}: " in site.run(status=2).err
    assert not list(site.out.glob("cache/units/*/objects/*"))


def test_frequent_cleanings_are_found(tmp_path):
    site = Site(tmp_path, units=("a",), days=0)
    hours = (pl.col("ts") - START).dt.total_hours()
    sawtooth = (pl.col("tag") == "Y") * (hours % 72) / 72
    simulate(site.units, 0, 40).with_columns(pl.col("value") + sawtooth).write_parquet(site.file(0))
    site.run()
    assert site.query("SELECT count(DISTINCT ts) FROM events WHERE kind = 'jump'").item() == 13


HISTORY_PLANT = """
timezone = "Europe/Oslo"
partition = "week"
sources.logs.path = "logs/*.parquet"

[models.shown]
equation = ["lag(x, '90m') = k", "lowpass(x, '5h') = k", "mean(x, span) = k", "total(x) = k", "clock = k"]
let = { clock = "0 * x + hour() + 100 * day_of_year() + days()" }
constants = { span = 86400 }
period = "1h"
lookahead = "2d"
parameters.k = { drift = 1 }
noise = 1
robust = false
methods = ["kalman"]

[models.late]
equation = "y = k * lag(x, delay)"
period = "1h"
lookahead = "2d"
parameters = { delay = { min = 0, max = 21600, drift = 0 }, k = {} }

[units.a]
source = "logs"
models = ["shown", "late"]
tags = { x = "x", y = "y", cip = "cip" }
maintenance = [2021-03-20T00:30:00Z, { when = "cip" }]
"""


def test_functions_of_history_reach_across_partitions_and_a_night_equals_a_rebuild(tmp_path):
    """Over a gap at a partition's edge, a change of the clocks, and a cleaning that only a valve shows."""
    site, n, random = Site(tmp_path, units=("a",), days=0), 20 * 24, np.random.default_rng(0)
    site.plant.write_text(HISTORY_PLANT)
    times = datetime(2021, 3, 15, tzinfo=UTC).timestamp() + 3600.0 * np.arange(n)
    x, cleaned = random.normal(3, 1, n), 13 * 24 + 23
    y = np.where(np.arange(n) < cleaned, 2, 1.5) * np.roll(x, 4) + random.normal(0, 0.05, n)
    x[164:171] = np.nan
    cip = 1.0 * np.isin(np.arange(n), [cleaned - 2, cleaned - 1])
    rows = pl.DataFrame({"ts": times, "x": x, "y": y, "cip": cip}, nan_to_null=True)
    rows = rows.with_columns(pl.from_epoch(pl.col("ts").cast(pl.Int64)).dt.replace_time_zone("UTC"))
    for first, last in ((0, cleaned - 1), (cleaned - 1, n)):
        rows[first:last].write_parquet(site.file(first))
        site.run()
    site.assert_clean()

    zone = "Europe/Oslo"
    expected = {
        "lag(x, '90m')": plain.lag(x, 1.5),
        "lowpass(x, '5h')": plain.lowpass(x, 5),
        "mean(x, span)": plain.mean(x, 24),
        "total(x)": plain.total(x, times, 3600, [times[120] + 1800, times[cleaned]]),
        "clock": 0 * x + plain.hour(times, zone) + 100 * plain.day_of_year(times, zone) + np.arange(n) / 24,
    }
    shown = site.query("FROM outputs WHERE model = 'shown' ORDER BY ts")
    for output, values in expected.items():
        np.testing.assert_allclose(shown.filter(output=output)["measured"].to_numpy(), values, rtol=1e-11)

    delays = site.query("SELECT value FROM estimates WHERE parameter = 'delay' AND status = 'ok'")["value"]
    assert len(delays) > 1.7 * n and (delays - 4 * 3600).abs().max() < 900
    assert site.query("SELECT parameter FROM ranking WHERE model = 'late' ORDER BY ALL").rows() == [
        ("delay",),
        ("k",),
    ]
    jump = site.query("SELECT epoch(ts) FROM events WHERE model = 'late' AND known AND size < -0.4")
    assert jump.item() == times[cleaned]


def test_a_search_that_waits_and_a_helper_that_is_hidden_are_warned_of(tmp_path):
    site = Site(tmp_path, units=("a",), days=2, model='let = { x = "2 * y" }')
    site.edit("gain * x", "gain * lag(x, delay)")
    site.edit("offset = {}", "offset = {}, delay = { min = 0, max = 172800 }")
    warnings = site.run().err
    assert "until delay has been searched for" in warnings and '"x" is a tag alias and keeps' in warnings
