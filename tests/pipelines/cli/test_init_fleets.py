import tomllib

import numpy as np
import polars as pl
import pytest

from driftline.pipelines.cli.tag_patterns import find_patterns
from driftline.pipelines.config import load_plant
from driftline.pipelines.orchestration.server import _Watch
from tests.pipelines.sites import driftline, query

pytestmark = pytest.mark.usefixtures("no_history")

HOURS = np.datetime64("2024-04-01T01", "us") + np.arange(72).astype("timedelta64[h]")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DAGSTER_HOME", raising=False)


def noise(seed):
    return np.random.default_rng(seed).normal(10, 1, len(HOURS))


@pytest.mark.parametrize(
    ("form", "units", "quantities"),
    [
        ("{unit}.{}.PV", ["E101", "E102", "E103"], ["FI", "TI1", "TI2"]),
        ("{unit}.{}.PV", ["E101", "E102"], ["TI1", "TI2", "TI3"]),
        ("Site/Area1/{unit}/{}", ["P-101A", "P-101B", "P-102A"], ["flow", "speed"]),
        ("{}_{unit}", ["pump_1", "pump_2", "pump_10"], ["flow", "dp"]),
        ("{}{unit}", ["101", "102", "103"], ["FI", "PDT"]),
        ("{unit}_{}", ["PumpA", "PumpB", "PumpC"], ["flow", "dp"]),
        ("{unit}.{}", ["north", "south", "east"], ["flow", "dp"]),
        ("{unit} {}", ["Filter 1", "Filter 2"], ["dp (bar)", "flow (m3/h)"]),
    ],
)
def test_units_are_seen_in_the_names_of_tags(form, units, quantities):
    tags = [form.format(quantity, unit=unit) for unit in units for quantity in quantities]
    (pattern,) = find_patterns([*tags, "ambient"])
    assert (pattern.units, pattern.covered) == (units, set(tags))


@pytest.mark.parametrize(
    "tags",
    [
        "FT101 FT102 TT101 TT102 TT103",
        "FIC101.PV FIC101.SP FIC102.PV FIC102.SP",
        "T1 T2 T3 Q1 Q2 Q3",
        "E1.a E1.b E2.a E2.b one two three four five",
    ],
)
def test_the_instruments_of_one_unit_are_no_fleet(tags):
    assert not find_patterns(tags.split())


def test_init_writes_fleets_that_check_accepts(tmp_path):
    names = [f"E{n}.{tag}" for n in range(101, 131) for tag in ("FI.PV", "{T}")]
    names += [f"P{n}_{tag}" for n in (1, 2, 3) for tag in ("speed", "head")] + ["ambient"]
    names.remove("E130.{T}")
    pl.DataFrame({"time": HOURS} | {name: noise(n) for n, name in enumerate(names)}).write_csv("log.csv")
    driftline("init", "log.csv").expect(0)
    text = (tmp_path / "plant.toml").read_text()
    fleets = tomllib.loads(text)["fleets"]
    assert [(name, len(fleet["units"])) for name, fleet in fleets.items()] == [("e", 30), ("p", 3)]
    assert '# t = "{unit}.{{T}}"' in text and "1 of the units lack it" in text and '"ambient"' in text
    driftline("check", "plant.toml").expect(0)
    assert load_plant("plant.toml").units["E107"].tags["measured_value"].name == "E107.FI.PV"


def test_init_writes_a_fleet_for_a_unit_column_and_says_how_a_tag_is_stored(tmp_path):
    random = np.random.default_rng(0)
    changes = HOURS[0] + np.cumsum(random.exponential(30, 400) ** 2 / 3 + 1).astype("timedelta64[s]")
    steps = np.cumsum(random.choice([-0.5, 0.5], len(changes)))
    tags = [
        {"time": HOURS, "tag": "flow", "value": noise(0)},
        {"time": changes, "tag": "set", "value": steps},
    ]
    frames = [pl.DataFrame(tag | {"unit": unit}) for unit in "abc" for tag in tags]
    pl.concat(frames).write_parquet("log.parquet")
    text = driftline("init", "log.parquet", "-o", "-").expect(0).out
    fleet = tomllib.loads(text.replace("# set =", "set ="))["fleets"]["all"]
    assert fleet["units"] == ["a", "b", "c"]
    assert fleet["tags"] == {"flow": "flow", "set": {"name": "set", "stored": "on_change"}}


def test_an_edit_of_the_table_recomputes_that_unit_alone(tmp_path):
    """The table lies among the logs, and is not taken for one."""
    pl.DataFrame({"time": HOURS, "a.x": noise(0), "b.x": noise(0)}).write_csv("log.csv")
    (tmp_path / "plant.toml").write_text(
        '[sources.logs]\npath = "*.csv"\n'
        '[models.m]\nequation = "x = k * area"\nperiod = "1h"\nparameters.k = {}\n'
        '[fleets.all]\nunits = "units.csv"\nsource = "logs"\nmodels = "m"\ntags.x = "{unit}.x"\n'
    )
    for area in (2, 5):
        (tmp_path / "units.csv").write_text(f"unit,area,k.limit\na,1,20\nb,{area},{area + 10}\n")
        summary = driftline("run", "plant.toml", "--workers", 1).expect(0).text
        a, b = query(tmp_path / "out", "SELECT value FROM latest ORDER BY unit")["value"]
        assert a == pytest.approx(10, rel=0.05) and b == pytest.approx(a / area, rel=1e-3)
        limits = query(tmp_path / "out", "SELECT limit_value FROM parameters ORDER BY unit")
        assert limits["limit_value"].to_list() == [20, area + 10]
    assert "a: nothing recomputed" in summary and "changed model" in summary

    watch = _Watch(load_plant("plant.toml"), print)
    assert not watch.has_changed()
    (tmp_path / "units.csv").write_text("unit,area\na,1\n")
    assert watch.has_changed()
