"""Small hourly records for tests of the engine, which counts time in seconds."""

import numpy as np

from benchmarks.accuracy.scenarios import autoregression
from driftline.estimators import engine
from driftline.estimators.contracts.spec import Parameter, Spec
from driftline.estimators.equations import parse_model

HOUR, DAY = 3600.0, 86400.0
FILTERS = [
    "kalman",
    "adaptive_window",
    "arma_drift",
    "bounded_rls",
    "invariant_imbedding",
    "tikhonov_cascade",
]
SMOOTHERS = ["quasilinearization", "tikhonov"]


def regression(gain, seed=0, noise=0.1, correlation=0.0):
    """`y = gain * load + 1 + noise`."""
    rng, n = np.random.default_rng(seed), len(gain)
    X = np.column_stack([1 + 0.4 * autoregression(rng, 0.7, n), np.ones(n)])
    return X, gain * X[:, 0] + 1 + noise * autoregression(rng, correlation, n)


def sawtooth(n, at):
    return 2 + (np.arange(n) - at * (np.arange(n) >= at)) / at


def spec_of(methods=("kalman", "tikhonov"), gain=None, offset=None, period=HOUR, **settings):
    model = parse_model(["y = gain * load + offset"], ["y", "load"], ["gain", "offset"])
    parameters = Parameter("gain", **(gain or {})), Parameter("offset", **(offset or {}))
    return Spec(model, parameters, tuple(methods), period, DAY, DAY, DAY, **settings)


def run_in_parts(spec, X, y, length, lookahead):
    """As the pipeline does it, with `length` and `lookahead` in samples."""
    times = 1.7e9 + spec.period * np.arange(len(y))
    starts = range(0, len(y), length)

    def columns(rows):
        return times[rows], {"y": y[rows], "load": X[rows, 0]}

    states, filtered, smoothed = [None], [], []
    for start in starts:
        filtered.append(engine.run_filters(spec, *columns(slice(start, start + length)), states[-1]))
        states.append(filtered[-1].state)
    for index, start in enumerate(starts):
        span, data = columns(slice(start, start + length + lookahead))
        traces = [each.trace for each in filtered[index:]]
        until = span[0] + length * spec.period
        smoothed.append(
            engine.run_smoothers(
                spec,
                span,
                data,
                states[index],
                traces,
                span < until,
                until=until,
                lookahead=lookahead * spec.period,
            )
        )
    return filtered, smoothed


def joined(results, method, field="value"):
    return np.concatenate([getattr(each.trajectories[method], field) for each in results])
