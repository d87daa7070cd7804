"""Findings from the plant file to the table, the summary and `check`."""

import re
from datetime import timedelta

import numpy as np
import polars as pl

from driftline.pipelines.publishing.listed import Listed
from driftline.pipelines.runner.summary import describe_findings
from tests.pipelines.sites import START, Site, assert_same, driftline, query, tables

PLANT = """
[sources.logs]
path = "logs/*.parquet"
[models.m]
equation = "y = k * x"
period = "1h"
lookahead = "14d"
parameters = { k = {} }
[units.u]
source = "logs"
models = ["m"]
tags = { x = "x", y = "y", ambient = "ambient" }
"""


def export(folder, first, end, rescaled_from=10**6):
    """Days of a gain of 1 that follows the ambient temperature, which rises with the season."""
    hours, rng = np.arange(24 * 45), np.random.default_rng(0)
    x, ambient = rng.uniform(1.5, 2.5, len(hours)), hours / 100 + rng.normal(0, 3, len(hours))
    y = (1 + 0.01 * ambient) * x + rng.normal(0, 0.02, len(hours))
    logs = {"x": x, "ambient": ambient, "y": y * np.where(hours >= rescaled_from, 1000, 1)}
    frame = pl.DataFrame({"ts": [START + timedelta(hours=int(hour)) for hour in hours], **logs})
    (folder / "logs").mkdir(exist_ok=True)
    frame[24 * first : 24 * end].write_parquet(folder / "logs" / f"{first}.parquet")


def test_a_finding_is_published_the_same_at_night_and_its_cures_end_it(tmp_path):
    plant, out = tmp_path / "plant.toml", tmp_path / "out"
    plant.write_text(PLANT)
    export(tmp_path, 0, 33)
    told = "warning: u, model m (follows_input; estimates are suspect): within days, k rises by 0.01 "
    assert told in driftline("check", plant).expect(0).err
    assert not out.exists()
    assert told in driftline("run", plant, "--workers", 1).expect(0).err

    export(tmp_path, 33, 45, rescaled_from=24 * 40)
    text = driftline("run", plant, "--workers", 1).expect(0).text
    assert "filtered partition 2021-02-01" in text
    assert query(
        out, "SELECT parameter, kind, subject, ts_from, ongoing FROM findings ORDER BY kind"
    ).rows() == [
        ("k", "follows_input", "ambient", START, True),
        (None, "scale_change", "y", START + timedelta(days=40), True),
    ]
    assert query(out, "FROM drift WHERE status = 'ok'").is_empty()
    assert query(out, "FROM events").is_empty()
    (clean := tmp_path / "clean.toml").write_text('output = "clean"\n' + PLANT)
    driftline("run", clean, "--workers", 1).expect(0)
    assert_same(tables(out), tables(tmp_path / "clean"))

    scale, factor = re.search(r"scale = \[.*\]", text)[0], re.search(r"write (\(.*\)) for k", text)[1]
    cured = PLANT.replace('y = "y"', f'y = {{ name = "y", {scale} }}').replace("k * x", f"{factor} * x")
    plant.write_text(cured.replace("k = {}", "k = {}, c = {}"))
    assert "warning" not in driftline("run", plant, "--workers", 1).expect(0).text
    assert query(out, "FROM findings").is_empty()
    assert query(out, "SELECT max(abs(value - 1)) FROM drift WHERE parameter = 'k'").item() < 0.01


def test_a_fleets_findings_fit_a_screen():
    findings = [Listed(f"u{n}", "m", "delay", "warning", "x", f"by {n} h.", True) for n in range(200)]
    findings += [
        Listed(f"u{n}", "m", "follows_input", "note", f"t{n}", "a little.", True) for n in range(200)
    ]
    findings += [Listed("u7", "m", "misfit", "warning", "y", "for weeks.", False)]
    lines = [line.text for line in describe_findings(findings)]

    assert lines[:2] == [
        "warning: u0, u1, u2 and 197 more units, model m (delay; estimates are suspect): On u0, by 0 h.",
        "warning: u7, model m (misfit; now over): for weeks.",
    ]
    assert (len(lines), lines[-1]) == (7, "... and 196 more in the table findings.")


def test_check_shows_a_fleets_odd_units_and_every_mistake(tmp_path):
    site = Site(tmp_path, units=[f"u{n}" for n in range(12)], days=1)
    site.rewrite(0, lambda rows: rows.filter((pl.col("unit") != "u5") | (pl.col("ts").dt.hour() < 6)))
    text = driftline("check", site.plant).expect(0).out
    assert set(re.findall(r"^u\d+", text, re.MULTILINE)) == {"u0", "u5"}
    assert "... and 10 more units, with 24 to 24 usable samples." in text

    site.edit('x = "X"', 'x = "Z"')
    assert len(re.findall(r"units\.u\d+\.tags\.x", driftline("check", site.plant).expect(2).err)) == 12
