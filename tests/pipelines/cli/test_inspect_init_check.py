import os
import subprocess
import sys
import tomllib
from datetime import datetime, timedelta

import pytest

from driftline.pipelines.readings import collecting
from tests.pipelines.readings.exports import write
from tests.pipelines.sites import driftline

pytestmark = pytest.mark.usefixtures("no_history")

LOG = """\
Zeit;Tag;Wert;Quality
03.04.2024 10:00;[red]a, "b";1,5;192
03.04.2024 10:00;[red]a, "b";1,5;192
03.04.2024 10:10:00,25;[red]a, "b";Shutdown;0
03.04.2024 10:20;[red]a, "b";-200;192
03.04.2024 10:30;[red]a, "b";2;64
01.01.1970 01:00;c;7;192
"""
FLAGS = ["--time-format", "%d.%m.%Y %H:%M", "--timezone", "Europe/Oslo", "--quality-codes", "opc_da"]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_inspect_prints_every_reading(tmp_path):
    outcome = driftline("inspect", write(tmp_path / "a.csv", LOG), "--readings", *FLAGS, "--missing", "-200")
    assert outcome.expect(0).out.splitlines() == [
        "ts,tag,value,status",
        "1970-01-01T00:00:00Z,c,7.0,stray_time",
        '2024-04-03T08:00:00Z,"[red]a, ""b""",1.5,good',
        '2024-04-03T08:00:00Z,"[red]a, ""b""",1.5,duplicate',
        '2024-04-03T08:10:00.250Z,"[red]a, ""b""",,Shutdown',
        '2024-04-03T08:20:00Z,"[red]a, ""b""",-200.0,missing',
        '2024-04-03T08:30:00Z,"[red]a, ""b""",2.0,uncertain',
    ]


def test_inspect_shows_what_it_detected(tmp_path):
    text = " ".join(driftline("inspect", write(tmp_path / "a.csv", LOG), *FLAGS).expect(0).text.split())
    for finding in ("separator semicolon", "layout long", 'decimal ","', '"Quality" (opc_da)', "stray_time"):
        assert finding in text
    assert (
        '[red]a, "b" 5 2 2024-04-03 08:00 2024-04-03 08:30 10m -200 1.5 Shutdown 1, duplicate 1, uncertain 1'
        in text
    )


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        (["a.csv"], 1, "--time-format"),
        (["a.csv", *FLAGS[:2]], 1, "--quality-codes"),
        (["b.csv"], 2, "b.csv: no such log file"),
        (["a.csv", "--timezone", "Oslo"], 2, "--timezone: no time zone"),
        (["a.csv", "--quality-codes", "opcda"], 2, 'Did you mean "opc_da"'),
    ],
)
def test_inspect_and_init_name_the_flag_that_helps(tmp_path, arguments, status, complaint):
    write(tmp_path / "a.csv", LOG)
    for command in ("inspect", "init"):
        assert complaint in driftline(command, *arguments).expect(status).err
    assert not (tmp_path / "plant.toml").exists()


def test_inspect_takes_a_list_of_codes(tmp_path):
    path = write(tmp_path / "a.csv", LOG)
    outcome = driftline("inspect", path, "--readings", *FLAGS[:2], "--quality-codes", "[192, 64]").expect(0)
    assert outcome.out.endswith("2.0,good\n")


def daily_logs(folder, days, tags=("Flow", "exp", "温度")):
    for day in range(days):
        times = [datetime(2024, 4, 1) + timedelta(days=day, hours=hour) for hour in range(24)]
        rows = [
            f"{time:%d/%m/%Y %H:%M},{unit},{tag},{-9999 if time.hour == 3 else time.hour + 0.5}\n"
            for time in times
            for unit in ("a/1", "b")
            for tag in tags
        ]
        write(folder / f"{day:03d}.csv", "ts,asset,tag,value\n" + "".join(rows))


def test_inspect_gives_the_same_from_disk_as_from_memory(tmp_path, monkeypatch):
    daily_logs(tmp_path / "logs", 14)
    write(tmp_path / "logs" / "again.csv", (tmp_path / "logs" / "000.csv").read_text() + "never,b,Flow,1\n")
    commands = [("inspect", "logs"), ("inspect", "logs", "--readings")]
    in_memory = [driftline(*command).expect(0).out for command in commands]
    assert in_memory[1].count(",duplicate,") == 144
    monkeypatch.setattr(collecting, "_ROWS_IN_MEMORY", 500)
    assert [driftline(*command).out for command in commands] == in_memory


def test_init_writes_a_plant_file_that_passes_check(tmp_path):
    daily_logs(tmp_path / "logs", 14)
    driftline("init", "logs", "--timezone", "Europe/Oslo", "--output", "site/plant.toml").expect(0)
    path = tmp_path / "site" / "plant.toml"
    text = path.read_text()
    plant = tomllib.loads(text)
    assert (plant["timezone"], plant["sources"]["logs"]) == (
        "Europe/Oslo",
        {"path": "../logs", "unit": "asset"},
    )
    assert (list(plant["units"]), plant["models"]["first"]["period"]) == (["a/1", "b"], "1h")
    assert "# missing = [-9999]  # these look like" in text

    assert "already there" in driftline("init", "logs", "-o", path).expect(2).err
    assert path.read_text() == text
    path.write_text(
        text.replace("# exp_2 =", "exp_2 =").replace("# tag =", "tag =").replace("# missing", "missing")
    )
    checked = " ".join(driftline("check", path).expect(0).text.split())
    assert "b 温度 336 322" in checked and "a/1 first 336 322" in checked and "warning" not in checked
    assert not (tmp_path / "site" / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        (
            'x = "X"',
            'x = "X2"',
            2,
            'plant.toml: units.a.tags.x: no tag "X2" in logs/*.parquet. Did you mean "X"?',
        ),
        ('units."a"', 'units."aa"', 2, 'units.aa: no unit "aa" in logs/*.parquet. Did you mean "a"?'),
        ("logs/*", "lost/*", 2, "sources.logs.path: no file matches"),
        ('unit = "unit"', 'unit = "asset"', 2, 'has no column "asset"'),
        ('period = "1h"', 'period = "1ms"', 2, "models.fouling.period"),
        ('period = "1h"', 'period = "1h"\nwhen = "x > 100"', 0, "`when` holds in none"),
        ('period = "1h"', 'period = "1m"', 0, "lengthen the period"),
    ],
)
def test_check_finds_what_does_not_match_the_logs(site, old, new, status, message):
    site.edit(old, new)
    assert message in driftline("check", site.plant).expect(status).err


def test_check_names_a_broken_file(site):
    site.file(10).write_bytes(b"PAR1")
    assert "logs/day010.parquet: is not a whole Parquet file" in driftline("check", site.plant).expect(1).err


def test_a_file_that_is_no_log_does_not_stop_the_others(tmp_path):
    daily_logs(tmp_path / "logs", 14)
    write(tmp_path / "logs" / "README.txt", "Exported by the night shift.\n")
    assert "warning: logs/README.txt" in driftline("init", "logs").expect(0).err
    outcome = driftline("check", "plant.toml").expect(1)
    assert "logs/README.txt" in outcome.err and "usable" in outcome.out


def test_an_excerpt_reads_on_for_a_missing_tag_or_an_unsettled_date(tmp_path, monkeypatch):
    monkeypatch.setattr(collecting, "_EXCERPT_FILES", 2)
    daily_logs(tmp_path / "logs", 32)
    driftline("init", "logs").expect(0)
    assert "an excerpt, from" in driftline("check", "plant.toml").expect(0).out
    write(tmp_path / "logs" / "004b.csv", "ts,asset,tag,value\n2024-04-05,b,rare,1\n")
    with (tmp_path / "plant.toml").open("a") as plant:
        plant.write('rare = "rare"\n')
    assert "rare" in driftline("check", "plant.toml").expect(0).out


def test_piped_output_is_utf8_under_any_locale(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("ts,温度\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n", encoding="utf-8")
    command = [sys.executable, "-m", "driftline", "inspect", "--readings", log]
    done = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.stdout.decode().splitlines()[1] == "2024-01-01T00:00:00Z,温度,1.0,good"
