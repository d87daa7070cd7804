"""Exports through `driftline run`."""

import csv
import json
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from tests.pipelines.readings.exports import write
from tests.pipelines.sites import driftline, query

pytestmark = pytest.mark.usefixtures("no_history")

MODEL = """
[models.m]
equation = "y = gain * x"
period = "1h"
methods = ["kalman"]
noise = 1e-6
robust = false
parameters = { gain = { drift = 100 } }
"""
ESTIMATES = "SELECT unit, model, method, parameter, ts, value, std_error, status FROM estimates ORDER BY ALL"


def run(folder, text, status=0):
    outcome = driftline("run", write(folder / "plant.toml", text), "--workers", 1).expect(status)
    return " ".join(outcome.text.split())


def plant(source="", tags='{ x = "X", y = "Y" }', top=""):
    unit = f'[units.u]\nsource = "logs"\nmodels = ["m"]\ntags = {tags}\n'
    return f'{top}\n[sources.logs]\npath = "logs"\n{source}\n{MODEL}\n{unit}'


def hours(start, count):
    return [datetime.fromisoformat(start) + timedelta(hours=n) for n in range(count)]


def test_the_raw_air_quality_file_publishes_what_its_long_form_does(real_data, tmp_path):
    published = []
    for name in ("AirQualityUCI.csv", "long.parquet"):
        text = f"""
            [sources.logs]
            path = {json.dumps(str(real_data / "air-quality" / name))}
            missing = [-200]
            [models.sensor]
            equation = "response = gain * co + a * t + b * ah + offset"
            period = "1h"
            parameters = {{ gain = {{}}, a = {{}}, b = {{}}, offset = {{}} }}
            [units.station]
            source = "logs"
            models = ["sensor"]
            tags = {{ response = "PT08.S1(CO)", co = "CO(GT)", t = "T", ah = "AH" }}
        """
        run(tmp_path / name, text)
        published.append(
            [query(tmp_path / name / "out", sql) for sql in (ESTIMATES, "FROM data_quality ORDER BY ALL")]
        )
    assert len(published[0][0]) > 50_000
    assert published[0][1]["readings"].sum() == 4 * 9_357
    for raw, long in zip(*published, strict=True):
        assert_frame_equal(raw, long, check_exact=True)


def test_data_quality_adds_up_and_strays_make_no_partitions(tmp_path):
    sound = [
        f"{t:%d/%m/%Y %H:%M},{tag},{value},192"
        for t in hours("2024-03-31 03:00", 72)
        for tag, value in ("X2", "Y4")
    ]
    faults = {
        "31/03/2024 02:30,X,1,192": "nonexistent_time",
        "31/02/2024 10:00,X,1,192": "unreadable_time",
        "01/01/1970 01:00,X,1,192": "stray_time",
        "31/12/2099 00:00,X,1,192": "stray_time",
        "01/04/2024 10:10,X,I/O Timeout,0": "I/O Timeout",
        "01/04/2024 10:20,X,-200,192": "missing",
        "01/04/2024 10:30,X,99,192": "out_of_range",
        "01/04/2024 10:40,X,1,64": "uncertain",
        "01/04/2024 10:45,X,1,5,192": "malformed_row",
        "01/04/2024 10:50,X,1,192": "conflict",
        "01/04/2024 10:50,X,3,192": "conflict",
        "01/04/2024 10:55,X,1": "truncated_row",
    }
    write(tmp_path / "logs" / "a.csv", "\n".join(["ts,tag,value,quality", *sound, *faults]))
    write(tmp_path / "logs" / "overlap.csv", "\n".join(["ts,tag,value,quality", *sound[-10:]]))
    source = 'timezone = "Europe/Oslo"\nquality_codes = "opc_da"\nmissing = [-200]'
    text = run(
        tmp_path, plant(source, '{ x = { name = "X", valid = [0, 9] }, y = "Y" }', 'partition = "day"')
    )
    assert '"31/03/2024 02:30" does not exist' in text and "stray_time" in text

    counts = query(
        tmp_path / "out", "SELECT tag, status, sum(readings)::int FROM data_quality GROUP BY ALL"
    ).rows()
    expected = Counter(("X", status) for status in faults.values())
    expected.update({(tag, status): n for tag in "XY" for status, n in (("good", 72), ("duplicate", 5))})
    assert {(tag, status): n for tag, status, n in counts} == expected
    estimates = query(tmp_path / "out", ESTIMATES)
    assert len(estimates) == 72
    np.testing.assert_allclose(estimates["value"], 2, rtol=1e-6)


@pytest.mark.parametrize("fill", ["hold", "linear"])
def test_fill_crosses_partition_edges_and_sources(tmp_path, fill):
    times = hours("2024-01-30 20:00", 61)
    changes = {0: 1.0, 12: 2.0, 36: 4.0, 60: 8.0}
    write(tmp_path / "logs" / "y.csv", "ts,Y\n" + "".join(f"{time},8\n" for time in times))
    for hour, value in changes.items():
        write(tmp_path / "setpoints" / f"{hour}.tsv", f"tag\tts\tvalue\nX\t{times[hour]}\t{value}\n")
    if fill == "hold":
        x = [changes[max(hour for hour in changes if hour <= now)] for now in range(61)]
    else:
        x = np.interp(range(61), list(changes), list(changes.values()))

    def text(tag, partition):
        settings = plant(tags=f'{{ x = {tag}, y = "Y" }}', top=f'partition = "{partition}"')
        return (
            settings.replace('source = "logs"', 'source = ["logs", "more"]')
            + '[sources.more]\npath = "setpoints"'
        )

    published = []
    for partition in ("day", "month"):
        assert "change only" not in run(tmp_path, text(f'{{ name = "X", fill = "{fill}" }}', partition))
        published.append(query(tmp_path / "out", ESTIMATES))
    assert_frame_equal(*published, check_exact=True)
    np.testing.assert_allclose(published[0]["value"], 8 / np.array(x), rtol=1e-6)
    assert 'tag "X" has a value in only 4 of 61 samples' in run(tmp_path, text('"X"', "month"))


def test_awkward_names(tmp_path):
    units = ["../up", "a \"b\" 'c' | d, [e]", "<script>alert(1)</script>", "泵/1\\2"]
    x, y = "x'); DROP TABLE estimates; --", '<b>Давление</b>|"..", [/red]'
    (tmp_path / "logs").mkdir()
    with (tmp_path / "logs" / "a.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [[t, unit, 1, gain] for t in hours("2024-01-01", 24) for gain, unit in enumerate(units, 1)]
        csv.writer(file).writerows([["ts", "unit", x, y], *rows])
    tags = f"{{ x = {json.dumps(x)}, y = {json.dumps(y)} }}"
    tables = (
        f'[units.{json.dumps(unit)}]\nsource = "logs"\nmodels = ["m"]\ntags = {tags}\n' for unit in units
    )
    run(tmp_path, f'[sources.logs]\npath = "logs"\n{MODEL}' + "".join(tables))

    gains = query(tmp_path / "out", "SELECT unit, round(value) FROM latest").rows()
    assert dict(gains) == {unit: gain for gain, unit in enumerate(units, 1)}
    counts = query(tmp_path / "out", "SELECT unit, tag, readings FROM data_quality").rows()
    assert sorted(counts) == sorted((unit, tag, 24) for unit in units for tag in (x, y))
    assert y in driftline("check", tmp_path / "plant.toml").expect(0).out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["logs", "out", "plant.toml"]


def test_a_half_written_file_is_left_for_the_next_run(site):
    whole = site.file(60).read_bytes()
    site.file(60).write_bytes(whole[: len(whole) // 2])
    count = "SELECT sum(readings)::int FROM data_quality"
    assert "day060.parquet" in site.run(status=1).text
    assert site.query(count).item() == 60 * 24 * 4
    site.file(60).write_bytes(whole)
    site.run()
    assert site.query(count).item() == 70 * 24 * 4
