"""Every plant file in examples/, run as it is: on the real data, or on logs simulated from its physics."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.pipelines.sites import driftline, query

EXAMPLES = Path(__file__).parents[2] / "examples"
START = datetime(2025, 1, 1, tzinfo=UTC)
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


def exchanger(days, noise):
    """Outlet temperatures by effectiveness and NTU, which the example's log-mean form does not use."""
    fouling = 0.1 + 0.003 * days
    flow, cold_in, hot_in = 9 + 2 * np.sin(7 * days), 30 + 3 * np.sin(days), 110 + 4 * np.cos(3 * days)
    ratio, ntu = 0.5, 40 / (0.25 + 2 / flow**0.8 + fouling) / (4.18 * flow)
    decay = np.exp(-ntu * (1 - ratio))
    rise = (1 - decay) / (1 - ratio * decay) * (hot_in - cold_in)
    temperatures = [cold_in, cold_in + rise, hot_in, hot_in - ratio * rise]
    tags = {f"TT10{number}": values + noise(0.3) for number, values in enumerate(temperatures, 1)}
    return fouling, {"FT101": flow + noise(0.1), **tags}


def clogging_filter(days, noise):
    changed = 40 + 8 / 24
    resistance = 0.5 + 0.02 * np.where(days < changed, days, days - changed)
    flow, temp = 90 + 25 * np.sin(5 * days), 25 + 8 * np.sin(days / 2)
    dp = resistance * flow / 100 * np.exp(-0.022 * (temp - 20))
    return resistance, {"PDT201": dp + noise(0.02), "FT201": flow + noise(0.5), "TT201": temp + noise(0.1)}


def pump(days, noise):
    shutoff_head = 60 - 0.06 * days
    speed = 2600 + 250 * np.sin(4 * days)
    flow = speed / 2950 * (100 + 35 * np.sin(9 * days))
    discharge = 1.5 + (shutoff_head * (speed / 2950) ** 2 - 14 * (flow / 100) ** 2) / 10.2
    tags = {"PT301": 1.5 + noise(0.01), "PT302": discharge + noise(0.03), "FT301": flow + noise(0.5)}
    return shutoff_head, {**tags, "ST301": speed}


def analyser(days, noise):
    gain = 1 - 0.0006 * days
    true = 20 + 8 * np.sin(1.7 * days) + noise(2)
    lab = np.where(np.arange(len(days)) % 8 == 0, true + noise(0.05), np.nan)
    return gain, {"AT401": gain * true + 0.5 + noise(0.1), "LAB401": lab}


def thermowell(days, noise):
    tau = 240 + 8 * days
    fluid = 80 + noise(8)[::20].repeat(20)
    well = fluid.copy()
    for index in range(1, len(days)):
        well[index] = fluid[index - 1] + (well[index - 1] - fluid[index - 1]) * np.exp(-60 / tau[index])
    return tau, {"TT501": well + noise(0.1), "TT502": fluid}


# The example: its log folder, its physics, the parameter that drifts, days, samples a day, the true due day.
SIMULATED = {
    "exchanger-fouling": ("exchanger", exchanger, "fouling", 59, 24, 250 / 3),
    "filter-clogging": ("filter", clogging_filter, "resistance", 75, 24, 90 + 1 / 3),
    "pump-wear": ("pump", pump, "shutoff_head", 59, 24, 100),
    "sensor-calibration": ("sensor", analyser, "gain", 120, 24, 500 / 3),
    "thermal-time-constant": ("thermowell", thermowell, "tau", 15, 1440, 22.5),
}
REAL = {"gas-turbine", "air-quality", "compressor", "heater", "transformer"}


def test_no_example_goes_untested():
    assert {path.stem for path in EXAMPLES.glob("*.toml")} == SIMULATED.keys() | REAL


@pytest.mark.parametrize("name", SIMULATED)
def test_an_example_recovers_the_drift_and_the_due_date(run, tmp_path, name):
    folder, physics, parameter, length, per_day, due = SIMULATED[name]
    days = np.arange(length * per_day) / per_day
    random = np.random.default_rng(1)
    truth, tags = physics(days, lambda size: random.normal(0, size, len(days)))
    times = pl.Series([START + timedelta(seconds=round(day * 86400)) for day in days])
    logs = tmp_path / "driftline/examples/logs" / folder
    logs.mkdir(parents=True)
    pl.DataFrame({"time": times, **tags}).fill_nan(None).write_csv(logs / "export.csv")

    ask = run(name)
    drift = ask(f"SELECT ts, value FROM drift WHERE parameter = '{parameter}' AND status = 'ok'")
    both = drift.join(pl.DataFrame({"ts": times, "truth": truth}), on="ts")
    assert len(both) > 100
    assert (both["value"] - both["truth"]).pow(2).mean() ** 0.5 < 0.05 * np.ptp(truth)
    first = ask("FROM ranking").row(0, named=True)
    assert (first["parameter"], first["outlook"]) == (parameter, "approaching")
    assert first["days_left"] == approx(due - length, rel=0.25)


def test_the_turbines_filter_changes_are_jumps_and_its_limit_does_not_chatter(run_real):
    ask = run_real("gas-turbine")
    jumps = ask("SELECT ts::DATE AS day FROM events WHERE kind = 'jump'")["day"]
    for change in ("2011-03-31", "2012-02-23", "2012-08-09", "2013-05-11"):
        assert min(abs(day - datetime.fromisoformat(change).date()) for day in jumps) <= timedelta(days=2)
    assert len(jumps) <= 8
    crossed = ask("SELECT strftime(ts, '%Y') AS year FROM events WHERE kind = 'limit' ORDER BY ts")
    assert len(crossed) == 2
    assert crossed["year"][-1] == "2013"


def test_the_air_quality_sensor_loses_gain(run_real):
    gain = run_real("air-quality")("FROM daily WHERE parameter = 'gain' AND value IS NOT NULL ORDER BY day")
    assert gain["value"].head(60).mean() - gain["value"].tail(60).mean() > 15


def test_the_compressor_is_flat_with_no_date(run_real):
    ask = run_real("compressor")
    assert ask("SELECT value, expected_at FROM ranking").rows() == [(approx(0.214, abs=0.003), None)]
    assert len(ask("FROM events")) <= 1


def test_the_heater_matches_the_output_error_fit(run_real):
    latest = dict(run_real("heater")("SELECT parameter, value FROM latest").rows())
    assert latest == approx({"gain": 0.720, "tau": 201.9, "ambient": 24.37}, rel=0.02)


def test_the_transformers_frozen_days_are_counted(run_real):
    ask = run_real("transformer")
    frozen = ask("SELECT DISTINCT day FROM fit_quality WHERE frozen >= 12")["day"]
    assert sum(day.day == 31 for day in frozen) >= 12
