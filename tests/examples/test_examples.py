"""The plant files in examples/, run as they are: on the real data, or on simulated logs."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from benchmarks.library import score
from driftline.pipelines.config.library import model_names
from driftline.pipelines.config.loading import read_plant
from examples.simulate import write_library
from tests.pipelines.sites import driftline, query

pytestmark = pytest.mark.usefixtures("no_history")

EXAMPLES = Path(__file__).parents[2] / "examples"
approx = pytest.approx


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a copy of an example, and gives a function that queries its results."""
    monkeypatch.delenv("DAGSTER_HOME", raising=False)
    folder = tmp_path / "driftline/examples"
    folder.mkdir(parents=True)

    def run(name):
        driftline("run", shutil.copy(EXAMPLES / f"{name}.toml", folder), "--workers", 1).expect(0)
        return lambda sql: query(folder / "out" / name, sql)

    return run


@pytest.fixture
def run_real(run, real_data, tmp_path):
    (tmp_path / "shared").symlink_to(real_data.parent)
    return run


ON_REAL_DATA = {"gas-turbine", "air-quality", "compressor", "heater", "transformer", "library-real"}


def test_every_example_is_valid_and_says_how_to_get_its_data():
    files = {path.stem: path for path in EXAMPLES.glob("*.toml")}
    assert files.keys() == ON_REAL_DATA | {"library", "fleet"}
    for name, path in files.items():
        read_plant(path)
        way = "README.md" if name in ON_REAL_DATA else "python -m examples.simulate"
        assert way in path.read_text(encoding="utf-8")


def test_each_library_model_recovers_the_wear_of_a_richer_simulation(run, tmp_path):
    records = write_library(tmp_path / "driftline/examples/logs/library")
    assert list(records) == model_names()
    run("library")
    output = tmp_path / "driftline/examples/out/library"
    scores = {name: score(output / "drift.duckdb", name, record) for name, record in records.items()}
    # A flat line would score 0.29 on both. What a model leaves out may offset it, but must not bend it.
    for name, each in scores.items():
        assert each.varying < 0.07 and each.error < 0.2 and each.estimated > 0.9, (name, each)


def test_200_units_take_one_table_and_under_20_lines(tmp_path):
    for name in ("fleet.toml", "exchangers.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    plant = read_plant(tmp_path / "fleet.toml")
    assert len(plant.units) == 200 and len(plant.path.read_text().splitlines()) < 20
    assert len({plant.settings(unit, "exchanger").constants["area"] for unit in plant.units}) > 1


def test_the_library_reads_three_real_records_as_they_are(run_real):
    ask = run_real("library-real")
    jumps = ask("SELECT ts::DATE AS day FROM events WHERE kind = 'jump' AND unit = 'gt1'")["day"]
    for change in ("2011-03-31", "2012-02-23", "2012-08-09", "2013-05-11"):
        assert min(abs(day - datetime.fromisoformat(change).date()) for day in jumps) <= timedelta(days=2)
    assert len(jumps) <= 8
    crossed = ask("SELECT year(ts) AS year FROM events WHERE kind = 'limit' AND unit = 'gt1' ORDER BY ts")
    assert (len(crossed), crossed["year"][-1]) == (2, 2013)

    # The record's polytropic exponent is 0.214 throughout.
    efficiency = ask("SELECT value FROM drift WHERE unit = 'k1' AND value IS NOT NULL")["value"]
    assert efficiency.quantile(0.05) == approx(0.21 / 1.21 / 0.214, abs=0.015)
    assert efficiency.quantile(0.95) == approx(0.21 / 1.21 / 0.214, abs=0.015)
    assert ask("SELECT expected_at FROM ranking WHERE unit = 'k1'").item() is None
    assert len(ask("FROM events WHERE unit = 'k1'")) <= 1

    # Scale halved the membranes' permeability in the summer of 2020, and cleaning brought it back.
    months = "SELECT strftime(ts, '%Y-%m'), median(value) FROM drift WHERE unit = 'stage3' GROUP BY ALL"
    permeability = dict(ask(months).rows())
    assert permeability["2020-08"] < 0.6 * permeability["2020-05"]
    assert permeability["2021-04"] == approx(permeability["2020-05"], rel=0.15)


def test_the_air_quality_sensor_loses_gain(run_real):
    gain = run_real("air-quality")("FROM daily WHERE parameter = 'gain' AND value IS NOT NULL ORDER BY day")
    assert gain["value"].head(60).mean() - gain["value"].tail(60).mean() > 15


def test_the_heater_matches_the_output_error_fit(run_real):
    latest = dict(run_real("heater")("SELECT parameter, value FROM latest").rows())
    assert latest == approx({"gain": 0.720, "tau": 201.9, "ambient": 24.37}, rel=0.02)


def test_the_transformers_frozen_days_are_counted(run_real):
    ask = run_real("transformer")
    frozen = ask("SELECT DISTINCT day FROM fit_quality WHERE frozen >= 12")["day"]
    assert sum(day.day == 31 for day in frozen) >= 12
