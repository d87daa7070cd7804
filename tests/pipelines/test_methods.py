"""The methods through `driftline run`, on known truth and on the real plants."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm

from benchmarks.accuracy import real
from driftline.estimators.methods import NAMES
from tests.pipelines.sites import driftline, query

pytestmark = pytest.mark.usefixtures("no_history")

MOUNT = """
[sources.logs]
path = "log.parquet"

[models.mount]
equation = ["d(x)/dt = v", "d(v)/dt = force - stiffness * x - damping * v"]
period = "1s"
horizon = "5m"
parameters = { stiffness = { initial = 0.2, min = 0 }, damping = { initial = 0.5, min = 0 } }

[units.rig]
source = "logs"
models = ["mount"]
tags = { x = "position", force = "force" }
"""


def test_a_hidden_state_and_a_drifting_parameter(tmp_path):
    rng, n = np.random.default_rng(0), 5000
    force, stiffness = rng.uniform(0, 0.2, n // 20).repeat(20), 0.15 - 0.05 * np.arange(n) / n
    states = np.zeros((n, 2))
    for i in range(n - 1):
        states[i + 1] = expm(np.array([[0, 1, 0], [-stiffness[i], -0.3, 1], [0, 0, 0]]))[:2] @ [
            *states[i],
            force[i],
        ]
    times = [datetime(2025, 1, 31, 23, tzinfo=UTC) + timedelta(seconds=i) for i in range(n)]
    log = {"ts": times, "position": states[:, 0] + rng.normal(0, 0.02, n), "force": force}
    pl.DataFrame(log).write_parquet(tmp_path / "log.parquet")
    (tmp_path / "plant.toml").write_text(MOUNT)
    driftline("run", tmp_path / "plant.toml", "--workers", 1).expect(0)

    for parameter, truth in (("stiffness", stiffness), ("damping", np.full(n, 0.3))):
        rows = query(tmp_path / "out", f"FROM drift WHERE parameter = '{parameter}' ORDER BY ts")
        assert rows["value"].to_numpy() == pytest.approx(truth, rel=0.01)
        assert (rows["status"] == "ok").mean() > 0.99


@pytest.mark.parametrize("plant", real.PLANTS, ids=lambda plant: plant.example)
def test_every_method_on_a_real_plant(plant, real_data, tmp_path):
    text = (real.EXAMPLES / f"{plant.example}.toml").read_text().replace("../../shared/data", str(real_data))
    methods = ["kalman", "tikhonov", *sorted(set(NAMES) - {"kalman", "tikhonov"})]
    (tmp_path / "plant.toml").write_text(text.replace("\nperiod = ", f"\nmethods = {methods}\nperiod = "))
    driftline("run", tmp_path / "plant.toml", "--workers", 1).expect(0)
    output = Path(tmp_path, "out", plant.example)

    error, variation, _ = real.score(output / "drift.duckdb", plant)
    assert error <= 1.03 * plant.best_rls_error
    assert variation <= plant.likelihood_variation / 10
    assert real.edge_step(output / "drift.duckdb") < 1
    compared = query(output, "FROM method_comparison")
    assert sorted(compared["method"]) == sorted(NAMES)
    assert compared["rmse"].max() < 1.2 * plant.best_rls_error
    assert query(output, "FROM estimates WHERE status IN ('diverged', 'not_converged')").is_empty()
