"""Stored values, from the files to the publication."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

from tests.pipelines.samples.made import (
    STORAGES,
    busy_ends,
    deadband,
    exact_average,
    recharges,
    swinging_door,
)
from tests.pipelines.sites import driftline, query

pytestmark = pytest.mark.usefixtures("no_history")

START = datetime(2024, 3, 1, tzinfo=UTC)
MODEL = """[models.m]
equation = "{}"
period = "1h"
lookahead = "0d"
methods = ["kalman"]
parameters = {{ k = {{}} }}
"""


def long(tag, minutes, values):
    times = np.datetime64("2024-03-01", "us") + np.asarray(minutes) * np.timedelta64(1, "m")
    return pl.DataFrame({"ts": times, "tag": tag, "value": values}).with_columns(
        pl.col("ts").dt.replace_time_zone("UTC")
    )


def unit(name, tags, source='"logs"'):
    return f'[units.{name}]\nsource = {source}\nmodels = ["m"]\ntags = {{ {tags} }}\n'


def run(folder, text, status=0):
    (folder / "plant.toml").write_text(text)
    return driftline("run", folder / "plant.toml", "--workers", 1).expect(status)


def test_samples_are_exact_integrals_however_files_and_partitions_cut_the_readings(tmp_path):
    random = np.random.default_rng(3)
    minutes = np.cumsum(random.choice([1, 7, 45, 60, 200, 500], 50))
    rows = [(int(m), random.normal(5, 3), "good" if random.random() < 0.9 else "Bad") for m in minutes]
    table = long("Y", minutes, [row[1] for row in rows]).with_columns(
        quality=pl.Series(row[2] for row in rows)
    )
    files = random.integers(0, 4, len(rows))
    for file in range(4):  # interleaved, and with some readings in two files
        table.filter((files == file) | (minutes % 9 == file)).write_parquet(tmp_path / f"{file}.parquet")
    sources = "".join(f'[sources.{way}]\npath = "*.parquet"\nstored = "{way}"\n' for way in STORAGES)
    units = "".join(unit(way, 'y = { name = "Y", max_gap = "5h" }', f'"{way}"') for way in STORAGES)
    run(tmp_path, f'partition = "day"\ntimezone = "Asia/Kolkata"\n{sources}{MODEL.format("y = k")}{units}')
    found = query(tmp_path / "out", "SELECT unit, ts, measured FROM residuals")
    expected = [
        exact_average(rows, Fraction((ts - START) // timedelta(minutes=1)), way, 300)
        for way, ts, _ in found.rows()
    ]
    assert np.isfinite(expected).sum() > 200
    np.testing.assert_allclose(found["measured"].to_numpy(), expected, rtol=0, atol=1e-12)


def test_the_gain_is_right_with_the_key_and_in_doubt_without(tmp_path):
    minutes = np.arange(12 * 1440)
    wave = 3 + 2 * np.sin(2 * np.pi * (minutes + 0.5) / 360)
    signals = {"on_change": busy_ends(minutes), "compressed": recharges(minutes), "average_from": wave}
    kept = {
        "on_change": deadband(signals["on_change"], 0),
        "compressed": swinging_door(signals["compressed"], 0.02),
    }
    frames = [long(f"X {way}", rows, signals[way][rows]) for way, rows in kept.items()]
    frames.append(long("X average_from", minutes[::60], wave.reshape(-1, 60).mean(axis=1)))
    noise = np.random.default_rng(0).normal(0, 0.05, len(minutes))
    frames += [long(f"Y {way}", minutes + (way != "compressed"), 2 * x + noise) for way, x in signals.items()]
    pl.concat(frames).write_parquet(tmp_path / "log.parquet")
    units = [unit(way, f'x = {{ name = "X {way}", stored = "{way}" }}, y = "Y {way}"') for way in signals]
    units += [
        unit(f"plain_{way}", f'x = {{ name = "X {way}", fill = "hold" }}, y = "Y {way}"') for way in kept
    ]
    run(tmp_path, f'[sources.logs]\npath = "log.parquet"\n{MODEL.format("y = k * x")}{"".join(units)}')

    last = dict(
        query(tmp_path / "out", "SELECT unit, arg_max((value, status), ts) FROM estimates GROUP BY 1").rows()
    )
    for way in signals:
        assert list(last[way].values()) == [pytest.approx(2, abs=0.01), "ok"]
    found = query(
        tmp_path / "out",
        "SELECT DISTINCT unit, subject, severity FROM findings WHERE kind = 'irregular_storage'",
    )
    assert sorted(found.rows()) == [("plain_compressed", "x", "warning"), ("plain_on_change", "x", "warning")]
    assert "suspect" in last["plain_on_change"].values()


def test_each_tag_is_stored_as_its_own_source_says_and_states_alone_make_a_record(tmp_path):
    (tmp_path / "valve.csv").write_text(
        "time,V\n2024-03-01 00:00,Shut\n2024-03-01 00:45,Open\n2024-03-01 03:00,Shut\n"
    )
    (tmp_path / "lab.csv").write_text("time,L\n2024-03-01 00:10,1\n2024-03-01 02:30,2\n")
    sources = '[sources.a]\npath = "valve.csv"\nstored = "on_change"\n[sources.b]\npath = "lab.csv"\n'
    units = unit("valve", 'y = { name = ["V0", "V"], states = { Open = 1, Shut = 0 } }', '["a", "b"]')
    text = sources + MODEL.format("y = k") + units + unit("lab", 'y = "L"', '["a", "b"]')
    measured = "SELECT list(measured ORDER BY ts) FROM residuals GROUP BY unit ORDER BY unit"
    run(tmp_path, text)
    assert query(tmp_path / "out", measured).to_series().to_list() == [[1, None, 2], [None, 0.25, 1, 1]]
    assert 'no tag "V0"' in driftline("check", tmp_path / "plant.toml").expect(0).err
    run(tmp_path, text.replace("on_change", "average_until"))
    assert query(tmp_path / "out", measured).to_series().to_list()[1] == [0, 0.75, 0, 0]

    (tmp_path / "plant.toml").write_text(text.replace('"lab.csv"', '"*.csv"'))
    assert "stored as on_change and sampled" in driftline("check", tmp_path / "plant.toml").expect(2).err


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_sisters_sensor_is_not_suggested(tmp_path, command):
    (tmp_path / "log.csv").write_text(
        "time,E101.TI.PV,E102.TEMP_OUT.PV,E102.FI.PV,E103.TI.PV\n2024-03-01,1,2,3,4\n"
    )
    units = unit("e101", 'y = "E101.TI.PV"') + unit("e102", 'y = "E102.TI.PV", x = "E102.FI.PV"')
    (tmp_path / "plant.toml").write_text(f'[sources.logs]\npath = "log.csv"\n{MODEL.format("y = k")}{units}')
    outcome = driftline(command, tmp_path / "plant.toml", *["--workers", 1] * (command == "run"))
    assert outcome.status
    assert (
        'Did you mean "E102.TEMP_OUT.PV"? "E101.TI.PV" is there, but is a tag of unit "e101"' in outcome.text
    )
