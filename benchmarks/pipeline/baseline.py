"""What a capable engineer would write instead: Polars, statsmodels with fixed variances, DuckDB.

python -m benchmarks.pipeline.baseline FOLDER
"""

import sys
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother

from benchmarks.pipeline.fleet import DRIFT, INPUTS, MINUTES, NOISE, PARAMETERS, PRIOR_STD, PUBLISH_EVERY


def estimate(unit: str, samples: pl.DataFrame) -> pl.DataFrame:
    """Random-walk parameters, filtered and smoothed in one pass."""
    size = len(PARAMETERS)
    model = KalmanSmoother(k_endog=1, k_states=size, k_posdef=size)
    model.bind(samples["y"].to_numpy(writable=True)[:, None])
    model["design"] = np.asfortranarray(samples.select(INPUTS).to_numpy().T[None])
    model["obs_cov"] = np.array([[NOISE**2]])
    model["transition"] = model["selection"] = np.eye(size)
    model["state_cov"] = np.eye(size) * DRIFT**2 / MINUTES
    model.initialize_known(np.zeros(size), np.eye(size) * PRIOR_STD**2)
    result = model.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)

    kept = np.flatnonzero(samples["ts"].dt.minute().to_numpy() % PUBLISH_EVERY == 0)
    passes = {
        "filter": (result.filtered_state, result.filtered_state_cov),
        "smoother": (result.smoothed_state, result.smoothed_state_cov),
    }
    return pl.concat(
        pl.DataFrame(
            {
                "unit": unit,
                "kind": kind,
                "parameter": name,
                "ts": samples["ts"].gather(kept),
                "value": state[index, kept],
                "std_error": np.sqrt(np.abs(covariance[index, index, kept])),
            }
        )
        for kind, (state, covariance) in passes.items()
        for index, name in enumerate(PARAMETERS)
    )


def main(folder: Path) -> None:
    logs = pl.scan_parquet(folder / "logs" / "*.parquet").with_columns(
        pl.col("unit", "tag").cast(pl.Categorical)
    )
    (folder / "baseline.duckdb").unlink(missing_ok=True)
    with duckdb.connect(folder / "baseline.duckdb") as database:
        for (unit,), readings in logs.collect().partition_by("unit", as_dict=True).items():
            samples = readings.pivot("tag", index="ts", values="value").sort("ts").upsample("ts", every="1m")
            database.register("rows", estimate(str(unit), samples))
            database.execute("CREATE TABLE IF NOT EXISTS estimates AS FROM rows LIMIT 0")
            database.execute("INSERT INTO estimates FROM rows")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
