"""A fleet's logs: five tags a minute for each unit, in one long Parquet file a day.

python -m benchmarks.pipeline.fleet FOLDER UNITS FIRST_DAY DAYS
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

START = datetime(2015, 1, 1, tzinfo=UTC)
MINUTES = 1440
INPUTS = ("x1", "x2", "x3", "x4")
PARAMETERS = ("a", "b", "c", "d")
NOISE = 0.1
DRIFT = 0.01
PRIOR_STD = 100.0
PUBLISH_EVERY = 15

_MODEL = f"""\
[sources.logs]
path = "logs/*.parquet"
unit = "unit"

[models.balance]
equation = "y = a * x1 + b * x2 + c * x3 + d * x4"
period = "1m"
publish_every = "{PUBLISH_EVERY}m"
"""
_TUNED = "parameters = { a = { limit = 2.6 }, b = {}, c = {}, d = {} }\n"
_FIXED = f'methods = ["kalman"]\nnoise = {NOISE}\nrobust = false\n' + "".join(
    f"parameters.{name} = {{ initial = 0, initial_std = {PRIOR_STD}, drift = {DRIFT} }}\n"
    for name in PARAMETERS
)
_UNIT = """
[units.{name}]
source = "logs"
models = ["balance"]
tags = {{ y = "y", x1 = "x1", x2 = "x2", x3 = "x3", x4 = "x4" }}
"""


def unit_names(units: int) -> list[str]:
    return [f"u{number:03d}" for number in range(units)]


def write_plants(folder: Path, units: int) -> None:
    """`plant.toml` leaves everything to the defaults; `fixed.toml` is the baseline's filter on one unit."""
    tables = [_UNIT.format(name=name) for name in unit_names(units)]
    (folder / "plant.toml").write_text(_MODEL + _TUNED + "".join(tables))
    (folder / "fixed.toml").write_text(f'output = "fixed"\n{_MODEL}{_FIXED}{tables[0]}')


def day_file(folder: Path, day: int) -> Path:
    return folder / "logs" / f"{START + timedelta(days=day):%Y-%m-%d}.parquet"


def write_day(folder: Path, units: int, day: int) -> None:
    """One parameter fouls and is cleaned, one follows the seasons, one creeps and one is constant."""
    random = np.random.default_rng(day)
    days = day + np.arange(MINUTES) / MINUTES
    phase = np.arange(units)[:, None]
    truth = (
        2 + 0.004 * ((days + 7 * phase) % 130),
        1 + 0.1 * np.sin(days / 58 + phase),
        -0.5 + 1e-4 * days,
        0.3,
    )
    inputs = [
        2 + np.sin(2 * np.pi * days * (index + 1) + phase) + random.normal(0, 0.5, (units, MINUTES))
        for index in range(len(INPUTS))
    ]
    output = sum(value * x for value, x in zip(truth, inputs, strict=True)) + random.normal(
        0, NOISE, (units, MINUTES)
    )
    tags = ["y", *INPUTS]
    minute, unit, tag = np.indices((MINUTES, units, len(tags))).reshape(3, -1)
    pl.DataFrame(
        {
            "ts": START + timedelta(days=day) + pl.Series(minute * 60_000_000).cast(pl.Duration("us")),
            "unit": pl.Series(unit_names(units)).gather(unit),
            "tag": pl.Series(tags).gather(tag),
            "value": np.stack([output, *inputs])[tag, unit, minute],
        }
    ).write_parquet(day_file(folder, day))


def main(folder: Path, units: int, first_day: int, days: int) -> None:
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    write_plants(folder, units)
    for day in range(first_day, first_day + days):
        write_day(folder, units, day)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
