"""Running the command in tests, reading what it published, and a small plant to run it on."""

import io
import shutil
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import duckdb
import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from driftline.pipelines.cli import main

COMMAND = [sys.executable, "-m", "driftline"]
START = datetime(2021, 1, 1, tzinfo=UTC)

# These hold wall-clock times.
_UNREPEATABLE = ("runs", "publication")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def text(self):
        return self.out + self.err

    def expect(self, status):
        assert self.status == status, self.text
        assert "Traceback" not in self.text
        return self


def driftline(*arguments):
    """The command, in this process. Give `run` the option `--workers 1` to keep all its work here."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            status = end.code or 0
    return Outcome(status, out.getvalue(), err.getvalue())


def without_history():
    """Runs leave Dagster's history out, which takes much of a small one's time."""
    return patch("driftline.pipelines.runner.update.is_recorded", lambda account: True)


def spawn(*arguments, command=COMMAND, **options):
    """The command as a real process, in a process group of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen([*command, *map(str, arguments)], text=True, process_group=0, **options)


def finish(process):
    out, err = process.communicate(timeout=600)
    return Outcome(process.returncode, out, err)


def wait_for(condition, seconds=300, pause=0.25):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return value


def query(output_dir, sql):
    """A query's result as a Polars frame."""
    with duckdb.connect(str((output_dir / "drift.duckdb").resolve()), read_only=True) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        return connection.sql(sql).pl()


def tables(output_dir):
    """Every table that depends only on the logs and the plant file, sorted."""
    with duckdb.connect(str((output_dir / "drift.duckdb").resolve()), read_only=True) as connection:
        names = connection.sql("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main'").fetchall()
        return {
            name: connection.sql(f"FROM {name} ORDER BY ALL").pl()
            for (name,) in names
            if name not in _UNREPEATABLE
        }


def assert_same(found, expected):
    """Two results of `tables` agree to the bit."""
    assert found.keys() == expected.keys()
    assert len(expected["estimates"])
    for name, frame in expected.items():
        try:
            assert_frame_equal(found[name], frame, check_exact=True)
        except AssertionError as error:
            raise AssertionError(f"table {name}: {error}") from None


PLANT = """\
{top}
[sources.logs]
path = "logs/*.parquet"
unit = "unit"
{source}

[models.fouling]
equation = "y = gain * x + offset"
period = "1h"
lookahead = "{lookahead}"
parameters = {{ gain = {{ limit = 2.3 }}, offset = {{}} }}
{model}
"""

UNIT = """
[units."{name}"]
source = "logs"
models = ["fouling"]
tags = {{ x = "X", y = "Y" }}
"""


def simulate(units, first_day, days):
    """Long hourly readings of a gain that ramps and is reset every 45 days; a day's values never vary."""
    columns = {"ts": [], "unit": [], "tag": [], "value": []}
    for day in range(first_day, first_day + days):
        hours = np.arange(24 * day, 24 * day + 24)
        times = [START + timedelta(hours=int(hour)) for hour in hours]
        for number, unit in enumerate(units):
            random = np.random.default_rng([number, day + 10_000])
            x = 3 + np.sin(hours / 5) + random.normal(0, 0.5, 24)
            y = (2 + 0.01 * (hours / 24 % 45)) * x + 1 + random.normal(0, 0.05, 24)
            columns["ts"] += 2 * times
            columns["unit"] += 48 * [unit]
            columns["tag"] += 24 * ["X"] + 24 * ["Y"]
            columns["value"] += [*x.tolist(), *y.tolist()]
    return pl.DataFrame(columns)


class Site:
    """A plant file and logs in files of ten days, by default for two units from January into March."""

    def __init__(self, folder, units=("a", "b"), days=70, **settings):
        self.folder, self.units = Path(folder), units
        self.plant, self.logs, self.out = (self.folder / name for name in ("plant.toml", "logs", "out"))
        self.logs.mkdir(parents=True)
        self.configure(**settings)
        for day in range(0, days, 10):
            self.export(day, min(10, days - day))

    def configure(self, top="", source="", model="", lookahead="7d"):
        units = "".join(
            UNIT.format(name=name.replace("\\", "\\\\").replace('"', '\\"')) for name in self.units
        )
        self.plant.write_text(PLANT.format(top=top, source=source, model=model, lookahead=lookahead) + units)

    def edit(self, old, new, count=-1):
        text = self.plant.read_text()
        assert old in text
        self.plant.write_text(text.replace(old, new, count))

    def file(self, day):
        return self.logs / f"day{day:03d}.parquet"

    def export(self, day, days=10):
        simulate(self.units, day, days).write_parquet(self.file(day))

    def rewrite(self, day, change, **options):
        change(pl.read_parquet(self.file(day).read_bytes())).write_parquet(self.file(day), **options)

    def correct(self, day, unit="a"):
        """Raise one unit's output on the first day of a file."""
        chosen = (pl.col("unit") == unit) & (pl.col("tag") == "Y")
        chosen &= pl.col("ts") < START + timedelta(days=day + 1)
        self.rewrite(day, lambda rows: rows.with_columns(value=pl.col("value") + 0.02 * chosen))

    def run(self, *options, status=0):
        outcome = driftline("run", self.plant, "--workers", 1, *options).expect(status)
        assert "missing from Dagster's history" not in outcome.text
        return outcome

    def query(self, sql):
        return query(self.out, sql)

    def tables(self):
        return tables(self.out)

    def generation(self):
        return (self.out / "drift.duckdb").readlink()

    def rebuilt(self):
        """The tables of a clean run on the same logs and plant file."""
        clean = self.folder / "clean"
        shutil.rmtree(clean, ignore_errors=True)
        plant = self.folder / "clean.toml"
        plant.write_text('output = "clean"\n' + self.plant.read_text())
        with without_history():
            driftline("run", plant, "--workers", 1).expect(0)
        return tables(clean)

    def assert_clean(self):
        assert_same(self.tables(), self.rebuilt())

    def copied_to(self, folder):
        """The same site, output included, somewhere else."""
        shutil.copytree(self.folder, folder, symlinks=True)
        copy = object.__new__(Site)
        copy.folder, copy.units = Path(folder), self.units
        copy.plant, copy.logs, copy.out = (copy.folder / name for name in ("plant.toml", "logs", "out"))
        return copy
