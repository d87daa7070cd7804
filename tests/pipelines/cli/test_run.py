import os
import pty
from contextlib import suppress

import dagster as dg

from tests.pipelines.sites import Site, driftline, query, spawn

TURBINE = """
[sources.logs]
path = '{logs}/*.parquet'

[models.air_filter]
equation = "dp = resistance * (pressure / 12)**2"
period = "1h"
parameters = {{ resistance = {{ min = 0 }} }}

[units.gt1]
source = "logs"
models = ["air_filter"]
tags = {{ dp = "AFDP", pressure = "CDP" }}
"""


def test_the_real_turbines_sawtooth_comes_back_and_dagster_holds_its_partitions(real_data, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(TURBINE.format(logs=real_data / "gas-turbine"))
    assert driftline("run", plant).expect(0).err == ""
    days = dict(query(tmp_path / "out", "SELECT ts::DATE::VARCHAR, avg(value) FROM drift GROUP BY 1").rows())
    assert days["2013-05-08"] - days["2013-05-14"] > 1.5 and days["2013-05-08"] - days["2012-08-12"] > 1.5
    with dg.DagsterInstance.from_config(str(tmp_path / "out" / "dagster")) as instance:
        assert not instance.telemetry_enabled
        assert len(instance.get_materialized_partitions(dg.AssetKey("smoothed"))) == 31


def test_a_terminal_shows_progress_bars_and_the_summary(site):
    ours, theirs = pty.openpty()
    process = spawn(
        "run", site.plant, "--workers", 1, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    screen = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while chunk := terminal.read(4096):
            screen += chunk
    assert process.wait() == 0
    for text in ("Reading logs", "7/7", "Estimating units", "2/2", "Log files: 7 new", "Published"):
        assert text in screen.decode()


def test_a_wrong_model_that_a_worker_finds_is_reported_before_anything_is_written(tmp_path):
    site = Site(tmp_path, days=1)
    site.edit("gain * x", "gian * x")
    outcome = driftline("run", site.plant, "--workers", 2).expect(2)
    assert outcome == site.run(status=2) and 'Did you mean "gain"' in outcome.err
    assert not site.out.exists()
