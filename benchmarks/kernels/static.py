"""Regressions with random-walk coefficients, through `driftline.track`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.kernels.case import Answer, Case
from driftline import track
from driftline.estimators.contracts.arrays import Floats

NOISE, DRIFT, PRIOR_STD, WINDOW = 1.0, 0.01, 10.0, 100


def record(rows: int, parameters: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, parameters))
    theta = np.cumsum(rng.normal(scale=DRIFT, size=X.shape), axis=0)
    return X, np.einsum("np,np->n", X, theta) + rng.normal(scale=NOISE, size=rows)


def ours(method: str, rows: int, parameters: int, **settings: Any) -> Callable[[], Answer]:
    X, y = record(rows, parameters)

    def run() -> Answer:
        result = track(X, y, method, noise=NOISE, drift=DRIFT, robust=False, **settings)
        return result.value, result.std_error

    return run


def state_space(smoothed: bool, rows: int, parameters: int) -> Callable[[], Answer]:
    """The low-level classes, and of the smoother's outputs only those that we give too."""
    from statsmodels.tsa.statespace import kalman_smoother as peer

    X, y = record(rows, parameters)
    design, identity = np.asfortranarray(X.T[None]), np.eye(parameters)

    def run() -> Answer:
        model = peer.KalmanSmoother(
            1, parameters, smoother_output=peer.SMOOTHER_STATE | peer.SMOOTHER_STATE_COV
        )
        model.bind(y)
        model["design"], model["transition"], model["selection"] = design, identity, identity
        model["obs_cov"], model["state_cov"] = [[NOISE**2]], DRIFT**2 * identity
        model.initialize_known(np.zeros(parameters), PRIOR_STD**2 * identity)
        if smoothed:
            result = model.smooth()
            return result.smoothed_state.T, np.sqrt(np.diagonal(result.smoothed_state_cov))
        result = model.filter()
        return result.filtered_state.T, np.sqrt(np.diagonal(result.filtered_state_cov))

    return run


def polars_rls(rows: int, parameters: int) -> Callable[[], Answer]:
    import polars as pl
    import polars_ols

    X, y = record(rows, parameters)
    frame = pl.DataFrame(X)
    inputs, frame = frame.columns, frame.with_columns(y=y)
    settings = polars_ols.RLSKwargs(half_life=WINDOW * math.log(2))
    fit = polars_ols.compute_recursive_least_squares("y", *inputs, mode="coefficients", rls_kwargs=settings)
    return lambda: (frame.select(fit).unnest("coefficients").to_numpy(), None)


def rolling_ols(rows: int, parameters: int) -> Callable[[], Answer]:
    from statsmodels.regression.rolling import RollingOLS

    X, y = record(rows, parameters)

    def run() -> Answer:
        result = RollingOLS(y, X, window=WINDOW).fit()
        _ = result.bse  # timed, but not compared: it estimates the noise in each window, and ours is given
        return result.params, None

    return run


_known_prior = partial(ours, initial=0.0, initial_std=PRIOR_STD)
CASES = (
    Case(
        "kalman",
        "linear",
        "statsmodels filter",
        target=40,
        ours=partial(_known_prior, "kalman"),
        peer=partial(state_space, False),
        tolerance=1e-8,
    ),
    Case(
        "quasilinearization",
        "linear",
        "statsmodels smoother",
        target=20,
        wide_target=8,
        ours=partial(_known_prior, "quasilinearization"),
        peer=partial(state_space, True),
        tolerance=1e-6,
    ),
    Case(
        "bounded_rls",
        "linear",
        "polars-ols RLS",
        target=3,
        wide_target=2,
        ours=partial(ours, "bounded_rls"),
        peer=polars_rls,
        tolerance=1.0,
        same_mathematics=False,
    ),
    Case(
        "adaptive_window",
        "linear",
        "statsmodels RollingOLS",
        target=50,
        ours=partial(ours, "adaptive_window"),
        peer=rolling_ols,
        tolerance=1e-6,
        peer_rows=100_000,
        comparable=partial(ours, "adaptive_window", options={"window": WINDOW}),
    ),
)
