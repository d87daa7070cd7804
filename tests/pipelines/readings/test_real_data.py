"""The counts are those that the data sets' own descriptions give."""

import pytest

from tests.pipelines.readings.exports import Read, utc


@pytest.mark.parametrize(
    ("pattern", "instants", "tags", "first"),
    [
        ("gas-turbine/*.parquet", 22_191, 11, "2011-01-01"),
        ("compressor/*.parquet", 5_780, 17, "2026-02-18"),
        ("heater/*.parquet", 14_400, 2, "2020-01-01"),
        ("transformer/*.csv", 17_420, 7, "2016-07-01"),
    ],
)
def test_clean_sets(real_data, pattern, instants, tags, first):
    found = Read(*real_data.glob(pattern))
    assert (found.frame["ts"].n_unique(), found.frame["tag"].n_unique()) == (instants, tags)
    assert found.frame["ts"].min() == utc(first)
    assert found.counts().keys() == {"good"}


def test_air_quality_as_published_equals_its_long_form(real_data):
    raw, long = (
        Read(real_data / "air-quality" / name, missing=[-200])
        for name in ("AirQualityUCI.csv", "long.parquet")
    )
    assert raw.counts() == {"good": 121_641 - 16_701, "missing": 16_701}
    assert raw.frame.sort("ts", "tag").equals(long.frame.sort("ts", "tag"))


def test_wincc(real_data):
    found = Read(*real_data.glob("wincc/*"))
    assert found.counts() == {"good": 19_725, "bad_quality": 908, "logging_stopped": 6}
    assert found.frame["ts"].min() == utc("2025-11-10 00:00:57")


def test_pi_states(real_data):
    found = Read(*real_data.glob("pi-states/*"))
    assert found.counts() == {"good": 3_169 * 108 - 498, "Bad": 340, "Inp OutRange": 156, "Scan Timeout": 2}


def test_solar_thermal(real_data):
    files, sentinels = sorted(real_data.glob("solar-thermal/*")), [888.8, -9999]
    found = Read(*files, missing=sentinels, timezone="Etc/GMT-1")
    assert found.counts() == {"good": 4 * 1440 * 23, "missing": 4 * 1440 * 2}
    assert (utc("2017-03-25 23:00"), "Temperatur Sensor 1 [ °C]", 31.4) in found.frame.select(
        "ts", "tag", "value"
    ).rows()
    assert Read(*files, missing=sentinels, timezone="Europe/Berlin").counts()["nonexistent_time"] == 60 * 25
