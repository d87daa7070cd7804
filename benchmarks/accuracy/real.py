"""Day-ahead error and smoothness of what `driftline run` publishes for the real plants in examples/."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import duckdb

EXAMPLES = Path(__file__).parents[2] / "examples"


@dataclass(frozen=True)
class Record:
    """The references were tuned on the whole record, and are scored over the same rows."""

    example: str
    parameter: str
    best_rls_error: float
    likelihood_variation: float


PLANTS = (
    Record("gas-turbine", "resistance", 0.254, 1324),
    Record("air-quality", "gain", 81.2, 33983),
    Record("compressor", "exponent", 0.00346, 0.57),
)

_SCORES = """
WITH scored AS (SELECT quantile_disc(ts, 0.1) AS since FROM outputs WHERE method = 'kalman'),
errors AS (SELECT measured - predicted AS error FROM outputs, scored WHERE method = 'kalman' AND ts >= since),
steps AS (
    SELECT value - lag(value) OVER (ORDER BY ts) AS step
    FROM drift, scored WHERE parameter = $1 AND ts >= since
)
SELECT
    (SELECT sqrt(avg(error * error)) FROM errors),
    (SELECT sum(abs(step)) FROM steps),
    (SELECT count(*) FROM events WHERE kind = 'jump')
"""

_EDGE_STEP = """
SELECT coalesce(max(step), 0) FROM (
    SELECT unit, model, ts, abs(value - lag(value) OVER series) / std_error AS step,
        month(ts AT TIME ZONE 'UTC') != month(lag(ts) OVER series AT TIME ZONE 'UTC') AS is_edge
    FROM drift WINDOW series AS (PARTITION BY unit, model, parameter ORDER BY ts)
) ANTI JOIN (FROM events WHERE kind = 'jump') USING (unit, model, ts)
WHERE is_edge
"""


def edge_step(database: Path) -> float:
    """The largest step of any parameter from one month to the next, in standard errors; jumps aside."""
    with duckdb.connect(database, read_only=True) as connection:
        return float(connection.execute(_EDGE_STEP).fetchall()[0][0])


def score(database: Path, plant: Record) -> tuple[float, float, int]:
    """Over the last 90 % of rows, spikes included: day-ahead RMSE and total variation. Then the jumps."""
    with duckdb.connect(database, read_only=True) as connection:
        error, variation, jumps = connection.execute(_SCORES, [plant.parameter]).fetchall()[0]
    return error, variation, jumps


def run(plant: Record, data: Path, scratch: Path) -> Path:
    """Run a copy of the example, laid out under `scratch` as it is beside the repository."""
    folder = scratch / plant.example / "driftline" / "examples"
    folder.mkdir(parents=True)
    (scratch / plant.example / "shared").symlink_to(data.parent)
    file = shutil.copy(EXAMPLES / f"{plant.example}.toml", folder)
    subprocess.run([sys.executable, "-m", "driftline", "run", file], check=True, capture_output=True)
    return folder / "out" / plant.example / "drift.duckdb"
